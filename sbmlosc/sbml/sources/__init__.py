"""From whatever a user gives as a model to checked SBML text: files, archives, downloads, Antimony."""
