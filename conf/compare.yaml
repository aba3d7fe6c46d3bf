defaults: [common, _self_]

runs: [] # folders of fits to the same readings
