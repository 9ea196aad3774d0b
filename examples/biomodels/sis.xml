<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="sis" name="SIS epidemic" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Norlin and Wiklund (2023), Stochastic dynamics in large but finite populations.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="space" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="infected" compartment="space" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="alpha" name="contagion rate" value="1.3" constant="true"/>
      <parameter id="beta" name="recovery rate" value="1" constant="true"/>
      <parameter id="N" name="population" value="100" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <floor/>
            <apply>
              <plus/>
              <apply>
                <times/>
                <ci>N</ci>
                <apply>
                  <minus/>
                  <cn type="integer">1</cn>
                  <apply>
                    <divide/>
                    <ci>beta</ci>
                    <ci>alpha</ci>
                  </apply>
                </apply>
              </apply>
              <cn>0.5</cn>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <ci>N</ci>
            <ci>I</ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfReactions>
      <reaction id="contagion" name="contagion" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci>alpha</ci>
                <ci>S</ci>
                <ci>I</ci>
              </apply>
              <ci>N</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" name="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>beta</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
