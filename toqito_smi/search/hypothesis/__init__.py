"""Telling two states apart: the hypothesis tests behind D_H and I_H."""
