"""What the words of a header say, in English and, less fully, in other widely used languages.

No list can be complete, so a name is only one piece of evidence beside a column's values.
"""

import re
import unicodedata


def tidied(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def plain(text: str) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    return "".join(x for x in letters if not unicodedata.combining(x))


def _set(text: str) -> frozenset[str]:
    return frozenset(plain(text).split())


CURRENCIES = _set(
    "usd eur gbp chf jpy cny rmb inr aud cad nzd dkk sek nok isk pln czk huf ron bgn rub try uah"
    " brl mxn ars clp cop zar krw hkd sgd twd thb myr idr php ils aed sar egp ngn kes frf dem itl"
    " euro euros dollar dollars franc francs kr dkr nkr skr fr sfr rs zl kc ft lei dm rp rm 円 元"
    " pkr vnd bdt lkr npr kzt qar kwd bhd omr jod lbp tnd dzd xof xaf ghs tzs ugx zmw bwp mur etb"
    " uyu pyg crc gtq jmd ttd hrk rsd mkd byn uzs azn iqd irr mmk khr fjd esp nlg bef iep"
)
# These codes are also ordinary words or abbreviations, so they count only among other currencies.
CURRENCY_CODES = CURRENCIES | _set("all amd bam bob cup dop gel mad mop nad pen sos top $ € £ ¥ ₹")
CURRENCY = _set(
    "currency ccy curr wahrung devise valuta moneda moeda divisa munt waluta mena valuutta penznem"
    " валюта 通貨 币种 unit units einheit unite unita unidad"
)
THOUSANDS = _set(
    "k 000 thousand thousands ths tsd tausend teur keur kusd kgbp kchf tchf tdkk tsek ksek tnok tkr"
    " milliers migliaia miles milhares duizend duizenden tusen tusind tys tis ezer тыс 千円 千元"
)
MILLIONS = _set(
    "m mn mm mio mln mill million millions millionen milioni millones milhoes miljoen meur musd"
    " mchf msek mnok mdkk млн 百万円"
)
BILLIONS = _set("bn billion billions mrd mld milliarden milliards млрд")
MULTIPLES = {
    "thousands": (1e3, THOUSANDS),
    "millions": (1e6, MILLIONS),
    "billions": (1e9, BILLIONS),
}
SCALES = (THOUSANDS | MILLIONS | BILLIONS) - {"000", "mm", "miles", "mill"}
MISSING = _set("na n/a n.a. nan null none nat <na> #n/a ? . missing unknown tbd")
TOTAL = _set(
    "total totals subtotal subtotals sum summe gesamt gesamtsumme zwischensumme insgesamt totale"
    " totali totaux totaal totalt somme suma summa soma razem celkem yhteensa ialt итого всего"
    " 合計 合计 总计 小計 小计 totales subtotaal subtotale delsumma osszesen toplam ukupno 합계 소계"
)
STATISTICS = _set("average mean median count max maximum min minimum rows records moyenne anzahl")
DATE = _set(
    "date dates dt day datum dato data fecha tag jour dia time timestamp datetime when dol"
    " occurred occurrence reported survenance period tarih tarihi дата 日付 日期"
)
YEAR = _set("year yr ay uwy fy jahr annee an exercice anno ano jaar ar aar rok vuosi yil год 年")
MONTH = _set("month monat mois mese mes maand")
DAY = _set("day tag jour giorno dia dag")
START = _set(
    "loss occur occurred occurrence accident acc incident event begin start first from dol onset"
    " schaden schadendatum schadentag beginn survenance sinistre debut sinistro accadimento"
    " siniestro ocurrencia inicio ocorrencia skade skada schade szkody zdarzenia vzniku hasar 事故"
)
NOT_START = _set(
    "end last to report reported reporting rep notified notification paid payment close closed"
    " closing settled settlement final valuation updated entry birth dob policy inception expiry"
    " underwriting uw development ende meldedatum meldung fin declaration cloture transaction"
    " booking booked posting posted buchungs buchung effective renewal denuncia aviso melding gemeld anmalan"
    " zgloszenia hlaseni ihbar vigencia effet decorrenza 受付"
)
# Of those, these say only that something began, which may be the policy.
BEGINNING = _set("begin start first from onset beginn debut inicio")
# Dates of the insured object or person, which never date a claim.
UNRELATED_DATE = _set(
    "built build construction birth dob born model vehicle manufacture baujahr bouwjaar geburt"
    " geburts naissance nascita nacimiento costruzione construccion construcao budowy byggear byggar"
)
AMOUNT = _set(
    "amount amounts amt cost costs loss losses claim claims clm severity size payment payments"
    " payout indemnity damage damages value charge charges betrag schaden schadenhohe schadenbetrag"
    " schadenaufwand aufwand kosten montant cout sinistre sinistres importo costo importe monto"
    " coste valor bedrag schade belob belop belopp kwota сумма 金額 金额 settlement"
)
NOT_AMOUNT = (YEAR | MONTH | DAY) | _set(
    "id no nr num nb number numero nummer ref reference key code index idx row obs rownames"
    " unnamed count frequency nombre quarter qtr quartal trimestre week hour days"
    " months years date duration delay lag age zip zipcode postcode plz phone lat latitude lon long"
    " longitude deaths fatalities injuries injured casualties killed affected victims claimants"
    " population magnitude speed exposure premium premiums pramie prime deductible excess franchise"
    " retention limit tiv rate ratio percent pct share weight factor score flag status version"
    " batch mth policy police polizza contract vertrag customer uhrzeit heure contrat apolice poliza"
    " dauer alter selbstbehalt selbstbeteiligung franchigia franquicia franquia egenandel sjalvrisk"
    " selvrisiko omavastuu spoluucast muafiyet cislo 番号 免責 年齢"
)
ALSO_IN_LINES = _set("day long excess contract customer police injuries franchise key prime")
# Words for other numbers that also occur in the names of lines, as in `Quota share`.
AMBIGUOUS = ALSO_IN_LINES | _set("share casualties policy index vertrag")
QUALIFIERS = _set("annual written earned per yearly monthly average risk vehicle driver pure and")
CLAIM = _set(
    "claim claims clm schaden sinistre sinistres sinistro sinistri siniestro siniestros sinistros"
    " schade schades skade skada skader skador skaden skadan szkody szkod vahinko dossier убытка"
    " 事故 赔案"
)
IDENTIFIER = _set(
    "id no nr num number numero nummer ref reference key nbr code n file cislo номер 番号 编号 号"
)
VALUATION = _set(
    "valuation evaluation eval valued asat snapshot stichtag bewertung bewertungs stand arrete"
    " inventaire valutazione valoracion valuacion corte peildatum development dev maturity"
    " abwicklung abwicklungs"
)
MOVEMENT = _set("movement change delta incremental transaction veranderung variation mutatie")
YES_OR_NO = _set(
    "yes no y n true false t f 0 1 ja nein nee nej nei j oui non o si s sim nao tak nie ano ne kylla"
    " ei igen nem evet hayir da nu wahr falsch vrai faux vero falso да нет はい いいえ 是 否 x"
)
# Lines of business, covers and perils. A column with such a name is never taken for anything else.
LINES = _set(
    "motor auto car fire property liability casualty marine cargo hull aviation engineering health"
    " life accident travel home household building buildings contents profits interruption theft"
    " burglary glass water storm wind flood hail earthquake cyber credit surety crop energy bi"
    " mtpl tpl casco kasko bodily injury collision comprehensive medical death disability workers"
    " kfz feuer sach haftpflicht unfall transport gebaude hausrat inhalt sturm leitungswasser"
    " incendie vol rc habitation corporel materiel batiment contenu incendio furto rca robo hogar"
    " vida salud brand opstal inboedel ansvar egendom"
)
# Of several versions of one amount, the one with the highest rank is read.
VERSION_RANKS = (
    dict.fromkeys(_set("adjusted adj norm normalised normalized indexed real inflated cpi"), 8)
    | dict.fromkeys(_set("inflation constant trended indexiert indexe actualise"), 8)
    | {"ultimate": 4, "incurred": 3, "insured": 2, "total": 1, "gross": 1, "brutto": 1, "brut": 1}
    | dict.fromkeys(_set("original nominal unadjusted raw historical economic overall"), -1)
    | dict.fromkeys(_set("net netto paid initial"), -2)
    | dict.fromkeys(_set("reserve ceded recovered"), -4)
)
FILLERS = _set(
    "in of at the de du des en prices price current local estimated estimate us 000 cumulative"
)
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
_ENDINGS = (
    "datum",
    "dato",
    "date",
    "nummer",
    "jahr",
    "betrag",
    "amount",
    "cost",
    "year",
    "count",
    "nr",
    "numero",
)

# Phrases, and then single words, that `words` replaces by one English word. They match plain text.
_PHRASES = {
    "tiv": r"(sums?|amount) (insured|assured)|insured (sum|value)|(somme|somma|suma|capital|capitale"
    r"|importancia|valeur|valore?) (assur|assicur|asegur|segur)\w+|verzekerde? (som|bedrag)"
    r"|suma ubezpieczenia|страховая сумма",
    "reserve": r"case estimates?",
    "cumulative": r"to date",
    "asat": r"as (at|of)",
    "count": r"(number|no|nr|num) of|nombre de?",
}
_SYNONYMS = {
    "paid": r"[bg]ezahlte?|zahlung(en|s)?|payee?s?|regle(e?s?|ments?)|paiements?|pagat[aeio]"
    r"|pagament[oi]s?|liquidato|pagad[oa]s?|pagos?|betaalde?|uitgekeerd|(u[dt])?betal(t|d|at|ning(ar|er)?)"
    r"|maksettu|wypla[ct]\w+|vyplac\w+|kifizet\w+|odenen|выпла[чт]\w*|оплач\w+|支払|已付|已决",
    "reserve": r"r[ei][sz]er[vw]\w*|outstanding|rsv|rsrv|resv|os|osl|oslr|ocr|rbns"
    r"|ru(e)?ckstellung(en)?|offen"
    r"|provisi?on(s|es)?|provis(ao|oes)|psap|sap|pendientes?|pendente|voorziening(en)?|openstaand"
    r"|uitstaand|avsetning|avsattning|hens(ae|æ)ttelser?|varaus|tartalek|muallak|резерв\w*|備金|未决",
    "recovered": r"recover(y|ies|ed)|salvage|subrogation|regress(e)?|recours|recuper\w+|recobros?"
    r"|verhaal",
    "total": r"tot|ttl",
    "incurred": r"incurred|inc|incd|incurrido|incorrido",
    "cumulative": r"cum|cumul\w*|kum|kumul\w+|acumul\w+|ytd|itd",
    "tiv": r"(versicherungs|deckungs)summe|fors[ai]krings(belopp|sum)|vakuutusmaara",
    "count": r"counts|anzahl|aantal|antal|antall|liczba|pocet|cantidad|quantidade|qtd|qty|cnt"
    r"|количество|件数",
}
_SYNONYM = re.compile("|".join(f"(?P<{word}>{x})" for word, x in _SYNONYMS.items()))


def folded(text: str) -> str:
    """Normalise a header for comparison, ignoring case, accents, spaces and underscores."""
    return re.sub(r"[\s_]+", "", plain(text))


def words(header: str) -> frozenset[str]:
    """Split a header into words. `NormCost2014`, `NORMCOST2014` and `norm_cost 2014` agree."""
    spaced = re.sub("[LD]o[BL]", lambda x: x[0].upper(), header)  # LoB, DoL and DoB are not split
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", spaced)
    spaced = re.sub(r"(?i)#|n°|nº", " no ", spaced).replace("%", " pct ")
    text = " ".join(re.findall(r"\d+|[^\W\d_]+", plain(spaced)))
    for word, phrase in _PHRASES.items():
        text = re.sub(rf"\b({phrase})\b", word, text)
    text = re.sub(r"\bo s\b", "os", text)
    return frozenset(_english(part) for word in text.split() for part in _parts(word))


def _english(word: str) -> str:
    return ((found := _SYNONYM.fullmatch(word)) and found.lastgroup) or word


KNOWN = DATE | START | NOT_START | AMOUNT | NOT_AMOUNT | TOTAL | CURRENCIES | set(VERSION_RANKS)
KNOWN = KNOWN.union(*LINE_TIERS)
# These may start a compound word too, but never make a column name the line, as `Skadetyp` would.
_HEADS = CLAIM | VALUATION | UNRELATED_DATE
_LINE_WORDS = frozenset().union(*LINE_TIERS)
# Chinese and Japanese are written without spaces, so their words are looked for within a name.
_UNSPACED = [
    *(x for x in KNOWN | _HEADS | IDENTIFIER | SCALES if x >= "\u3040"),
    "支払",
    "已付",
    "已决",
    "備金",
    "未决",
    "件数",
]
_UNSPACED_WORD = re.compile(f"({'|'.join(sorted(_UNSPACED, key=lambda x: (-len(x), x)))})")


def _parts(word: str) -> tuple[str, ...]:
    """Split a compound word, such as `Schadenreserve`, where its parts are known."""
    if word in KNOWN or word in _HEADS or _english(word) != word:
        return (word,)
    if word >= "\u3040":
        return tuple(filter(None, _UNSPACED_WORD.split(word)))
    for cut in range(3, min(len(word) - 1, 20)):
        head, tail = _english(word[:cut]), _english(word[cut:])
        is_tail = tail in KNOWN and (len(word) > cut + 2 or tail in ("id", "no", "nr", "nb", "ar"))
        is_head = head in KNOWN or (head in _HEADS and tail not in _LINE_WORDS)
        if (is_head and is_tail) or (tail in _ENDINGS and cut > 3):
            return head, tail
    return (word,)


def scale_in(heading: str) -> str:
    """Return the multiple that a heading states, or "". A single letter counts only beside a currency
    or in brackets."""
    heading = re.sub(r"(?i)\b1[.,' ]?000\b(?![.,' ]0)|000s\b", " 000 ", heading)
    found = words(
        re.sub(r"\b([kKT]|M)(?=[A-Z]{3}\b)", lambda x: "m " if x[1] == "M" else "k ", heading)
    )
    has_currency = found & CURRENCIES or re.search("[$€£¥]", heading)
    bracketed = words(" ".join(re.findall(r"[(\[](.*?)[)\]]", heading)))
    found = frozenset(
        x
        for x in found
        if (x in SCALES | {"000"} and len(x) > 2)
        or not x.isascii()
        or has_currency
        or x in bracketed
    )
    if re.search(r"\bT ?€", heading):
        found |= {"k"}
    return next((name for name, (_, own) in reversed(MULTIPLES.items()) if found & own), "")
