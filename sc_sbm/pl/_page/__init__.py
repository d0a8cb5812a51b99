"""The report: each module gathers the values of one part, and the template lays them out."""
