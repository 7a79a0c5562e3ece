"""Integrated population models: counts and productivity, beside a model of marked animals."""
