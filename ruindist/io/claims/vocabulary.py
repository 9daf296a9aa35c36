"""What the words of a header say, in English and the larger European languages."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


CURRENCIES = _set(
    "usd eur gbp chf jpy cny rmb inr aud cad nzd dkk sek nok isk pln czk huf ron bgn rub try uah"
    " brl mxn ars clp cop zar krw hkd sgd twd thb myr idr php ils aed sar egp ngn kes frf dem itl"
    " euro euros dollar dollars franc francs kr dkr nkr skr fr sfr rs zl kc ft lei dm rp rm 円 元"
)
SCALES = _set("k m mn mio mln bn tsd teur keur meur thousand thousands million millions billions")
MISSING = _set("na n/a n.a. nan null none nat <na> #n/a ? . missing unknown tbd")
TOTAL = _set(
    "total totals subtotal subtotals sum summe gesamt gesamtsumme zwischensumme insgesamt totale"
    " totali totaux totaal totalt somme suma summa soma razem celkem yhteensa ialt итого всего"
    " 合計 合计 总计 小計 小计"
)
STATISTICS = _set("average mean median count max maximum min minimum rows records moyenne anzahl")
DATE = _set(
    "date dates dt day datum dato data fecha tag jour dia time timestamp datetime when dol"
    " occurred occurrence reported survenance period дата 日付 日期"
)
YEAR = _set("year yr ay uwy jahr annee an exercice anno ano jaar ar aar rok год 年")
MONTH = _set("month monat mois mese mes maand")
DAY = _set("day tag jour giorno dia dag")
START = _set(
    "loss occur occurred occurrence accident acc incident event begin start first from dol onset"
    " schaden schadendatum schadentag beginn survenance sinistre debut sinistro accadimento"
    " siniestro ocurrencia inicio"
)
NOT_START = _set(
    "end last to report reported reporting rep notified notification paid payment close closed"
    " closing settled settlement final valuation updated entry birth dob policy inception expiry"
    " underwriting uw development ende meldedatum meldung fin declaration cloture reglement"
)
AMOUNT = _set(
    "amount amounts amt cost costs loss losses claim claims clm severity size payment payments"
    " payout indemnity damage damages value charge charges betrag schaden schadenhohe schadenbetrag"
    " schadenaufwand aufwand kosten montant cout sinistre sinistres importo costo importe monto"
    " coste valor bedrag schade belob belop belopp kwota сумма 金額 金额"
)
NOT_AMOUNT = (YEAR | MONTH | DAY) | _set(
    "id no nr num nb number numero nummer ref reference key code index idx row obs rownames"
    " unnamed count counts frequency anzahl nombre quarter qtr quartal trimestre week hour days"
    " months years date duration delay lag age zip zipcode postcode plz phone lat latitude lon long"
    " longitude deaths fatalities injuries injured casualties killed affected victims claimants"
    " population magnitude speed exposure premium premiums pramie prime deductible excess franchise"
    " retention limit tiv rate ratio percent pct share weight factor score flag status version"
    " batch mth policy police polizza contract vertrag customer"
)
ALSO_IN_LINES = _set("day long excess contract customer police injuries franchise key prime")
CLAIM = _set("claim claims clm schaden sinistre sinistres")
# Of several versions of one amount, the one with the highest rank is read.
VERSION_RANKS = (
    dict.fromkeys(_set("adjusted adj norm normalised normalized indexed real inflated cpi"), 8)
    | dict.fromkeys(_set("inflation constant trended indexiert indexe actualise"), 8)
    | {"ultimate": 4, "incurred": 3, "insured": 2, "total": 1, "gross": 1, "brutto": 1, "brut": 1}
    | dict.fromkeys(_set("original nominal unadjusted raw historical economic overall"), -1)
    | dict.fromkeys(_set("net netto paid bezahlt zahlung paye initial"), -2)
    | dict.fromkeys(_set("reserve reserves outstanding os ceded recovery recoveries"), -4)
)
FILLERS = _set("in of at the de du des en prices price current local estimated estimate us 000")
# From the surest sign that a column names the line to the weakest.
LINE_TIERS = (
    _set("line lines lob branch branche sparte zweig ramo ligne linea business class"),
    _set("peril disaster hazard cover coverage garantie gefahr product segment portfolio"),
    _set("type category kind cause risk typ tipo art schadenart categorie categoria kategorie"),
)
NOT_LINE = _set(
    "id no nr number description name vehicle car customer payment transaction record status"
    " office address currency policyholder fuel building construction"
)
_ENDINGS = ("datum", "dato", "date", "nummer", "jahr", "betrag", "amount", "cost", "year", "count")


def tidied(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def plain(text: str) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    return "".join(x for x in letters if not unicodedata.combining(x))


def folded(text: str) -> str:
    """Normalise a header for comparison, ignoring case, accents, spaces and underscores."""
    return re.sub(r"[\s_]+", "", plain(text))


def words(header: str) -> frozenset[str]:
    """Split a header into words. `NormCost2014`, `NORMCOST2014` and `norm_cost 2014` agree."""
    spaced = re.sub("[LD]o[BL]", lambda x: x[0].upper(), header)  # LoB, DoL and DoB are not split
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", spaced)
    spaced = re.sub(r"(?i)#|n°|nº", " no ", spaced).replace("%", " pct ")
    spaced = re.sub(r"(?i)(sum|amount)[ _]insured|insured[ _](sum|value)", "tiv", spaced)
    found = re.findall(r"\d+|[^\W\d_]+", plain(spaced))
    return frozenset(part for word in found for part in _parts(word))


KNOWN = DATE | START | NOT_START | AMOUNT | NOT_AMOUNT | TOTAL | CURRENCIES | set(VERSION_RANKS)
KNOWN = KNOWN.union(*LINE_TIERS)


def _parts(word: str) -> tuple[str, ...]:
    if word in KNOWN:
        return (word,)
    for cut in range(3, min(len(word) - 1, 20)):
        head, tail = word[:cut], word[cut:]
        is_tail = tail in KNOWN and (len(tail) > 2 or tail in ("id", "no", "nr", "nb"))
        if (head in KNOWN and is_tail) or (tail in _ENDINGS and cut > 3):
            return head, tail
    return (word,)
