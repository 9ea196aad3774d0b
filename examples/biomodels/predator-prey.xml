<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="predator_prey" name="Predator and prey" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Júlvez (2014), On the average dynamical behaviour of stochastic population models.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" name="prey" compartment="space" initialAmount="5300" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Y" name="predators" compartment="space" initialAmount="1000" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="alpha" name="birth rate of prey" value="10" constant="true"/>
      <parameter id="beta" name="predation rate" value="0.01" constant="true"/>
      <parameter id="gamma" name="death rate of predators" value="100" constant="true"/>
      <parameter id="delta" name="birth rate of predators per prey" value="0.02" constant="true"/>
      <parameter id="V" name="scale of the populations" value="1" constant="true"/>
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
              <ci>alpha</ci>
              <ci>X</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predation" name="predation" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfModifiers>
          <modifierSpeciesReference species="Y"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci>beta</ci>
                <ci>X</ci>
                <ci>Y</ci>
              </apply>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predator_birth" name="birth of a predator" reversible="false">
        <listOfReactants>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci>delta</ci>
                <ci>X</ci>
                <ci>Y</ci>
              </apply>
              <ci>V</ci>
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
              <ci>gamma</ci>
              <ci>Y</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
