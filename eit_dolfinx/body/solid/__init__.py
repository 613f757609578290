"""Any 3D body: a template's surfaces, deformed by smooth modes, with electrodes that slide."""
