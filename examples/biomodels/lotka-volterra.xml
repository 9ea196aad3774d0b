<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="lotka_volterra" name="Lotka-Volterra" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Toral (2012), Nonlinear phenomena in biology.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" name="prey" compartment="space" initialAmount="120" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Y" name="predators" compartment="space" initialAmount="100" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_A" name="birth rate of prey" value="1" constant="true"/>
      <parameter id="k_1" name="predation rate" value="0.01" constant="true"/>
      <parameter id="k_2" name="death rate of predators" value="1" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="prey_birth" name="birth of prey" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_A</ci>
              <ci>X</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predation" name="predation" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_1</ci>
              <ci>X</ci>
              <ci>Y</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predator_death" name="death of a predator" reversible="false">
        <listOfReactants>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_2</ci>
              <ci>Y</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
