"""Picks and boreholes as constraints on the tracker."""
