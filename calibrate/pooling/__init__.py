"""Fitting a market's issuers together.

`hierarchy` is a linear model of every quote's spread, and `strengths` estimates its variances. It
gives each curve a prior, under which `fits` are independent again.
"""
