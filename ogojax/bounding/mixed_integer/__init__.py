"""Global search: the paper's mixed-integer model of the network, with the loss approximated from outside by cuts."""
