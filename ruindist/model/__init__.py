"""What a user can say about a business: laws, arrivals, claims and premiums."""
