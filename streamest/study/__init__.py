"""A study as a state machine, with no I/O. `sample` and `machine` own every transition.

Each part answers one question, and imports only the parts above it in this list.

setup      What are the labels and the settings?
events     What does a stream's entry say?
state      What is remembered?
sources    What does a pipeline's own stream say, and from where on is it read?
drawing    Which item comes next?
gathering  Which of the items that go by does an observer keep for a window?
asking     What does its walk ask next, of whom, and how far ahead of the count?
methods    Which rule does it get?
money      What does it cost, and what can an account pay for?
options    What may a user ask for, and which settings come of it?
declaring  What does a change in the studies file come to?
pools      Which pool does an item belong to, and when does that close?
targets    What is the ended walk worth?
counting   What do the ended walks say together?
stopping   Is that enough?
sample     How is one pool labeled?
machine    Which pool is labeled, and what do commands do?
paying     When does it reserve money, and return it?
following  How does it come in line with the studies file?
reporting  What are people told?
windows    What do finished windows say together?
"""
