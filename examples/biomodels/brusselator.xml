<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="brusselator" name="Brusselator" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Júlvez (2014), On the average dynamical behaviour of stochastic population models.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" name="activator" compartment="space" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Y" name="precursor" compartment="space" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="V" name="scale of the populations" value="100" constant="true"/>
      <parameter id="a" name="inflow" value="100" constant="true"/>
      <parameter id="b" name="conversion rate times V" value="150" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="X">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>V</ci>
        </math>
      </initialAssignment>
      <initialAssignment symbol="Y">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>V</ci>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfReactions>
      <reaction id="inflow" name="inflow" reversible="false">
        <listOfProducts>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>a</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="autocatalysis" name="autocatalysis" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="3" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <apply>
                  <power/>
                  <ci>X</ci>
                  <cn type="integer">2</cn>
                </apply>
                <ci>Y</ci>
              </apply>
              <apply>
                <power/>
                <ci>V</ci>
                <cn type="integer">2</cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="conversion" name="conversion" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci>b</ci>
                <ci>X</ci>
              </apply>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="outflow" name="outflow" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>X</ci>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
