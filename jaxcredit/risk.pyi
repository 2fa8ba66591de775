from risk import *  # noqa: F403
from risk import clause_claims as clause_claims
from risk import exit_claims as exit_claims
from risk import model_risk_tables as model_risk_tables
from risk import payoff_tables as payoff_tables
from risk import render_report as render_report
from risk import risk_tables as risk_tables
from risk import swap_claims as swap_claims
