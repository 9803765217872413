"""The data network: which satellite has heard which ranges, by store and forward."""
