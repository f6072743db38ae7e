"""Who made a request: a browser, a tool, an AI agent or a robot.

classifier.py has the rule. shapes.py reads an agent's form. published.py searches the lists that
packages bring, and own_lists.py reads a user's files, with agents.py and addresses.py. browsers.py
knows a browser's age.
"""

# Strangers choose the agent. Its start bounds both the matching time and the cache's size.
LONGEST_AGENT = 512
# A browser is outdated this many years after its next version came out. Browsers update
# themselves, so this leaves years of room for old computers that get no updates.
OUTDATED_YEARS = 7
