select herald.add_partitions();
