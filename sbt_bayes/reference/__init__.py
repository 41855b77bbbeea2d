"""The methods of FRA: recruitment curves, per recruit, MSY and forecasts."""
