"""One problem whose cases share variables, solved by processes that each hold some of the cases."""
