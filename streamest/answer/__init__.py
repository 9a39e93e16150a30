"""What a result says to people, in their units and words.

Every result gives one `View`. The terminal, a notebook, the report and the status page only lay it out.
"""
