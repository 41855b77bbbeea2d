"""The fish: growth, mortality, recruitment, the yearly step and what a survey would see."""
