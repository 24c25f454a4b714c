"""Designs that hold up when the guess of the parameters is wrong, or a link fails."""

from .._model.scenarios import Scenario, Scenarios
from .._model.trade_off import TradeOff
from ._designs import bayesian, maximin, trade_off
from ._draws import draws

__all__ = ["Scenario", "Scenarios", "TradeOff", "bayesian", "draws", "maximin", "trade_off"]
