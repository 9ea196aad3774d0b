<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="simple_epidemic" name="Simple epidemic" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Júlvez, Kwiatkowska, Norman and Parker (2012), Evaluation of sustained stochastic oscillations by means of a system of differential equations.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="space" initialAmount="14000" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="infected" compartment="space" initialAmount="500" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="a" name="birth rate per unit of V" value="1" constant="true"/>
      <parameter id="b" name="death rate of the infected" value="10" constant="true"/>
      <parameter id="beta" name="contagion rate" value="10" constant="true"/>
      <parameter id="V" name="scale of the population" value="10000" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="birth" name="birth" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>a</ci>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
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
                <ci>beta</ci>
                <ci>S</ci>
                <ci>I</ci>
              </apply>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death" name="death of an infected" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>b</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
