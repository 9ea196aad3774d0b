<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="epidemic" name="Epidemic" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Júlvez (2015), A straightforward method to compute average stochastic oscillations from data samples.</p>
    </notes>
    <listOfCompartments>
      <compartment id="space" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="space" initialAmount="4080" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="infected" compartment="space" initialAmount="500" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="V" name="scale of the population" value="5000" constant="true"/>
      <parameter id="b" name="crowding" value="0.4" constant="true"/>
      <parameter id="beta" name="contagion rate" value="10" constant="true"/>
      <parameter id="m_S" name="death rate of the susceptible" value="0.2" constant="true"/>
      <parameter id="m_I" name="death rate of the infected" value="5" constant="true"/>
      <parameter id="r" name="recovery rate" value="3" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="birth" name="birth" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <plus/>
                <ci>S</ci>
                <ci>I</ci>
              </apply>
              <apply>
                <plus/>
                <cn type="integer">1</cn>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <ci>b</ci>
                    <apply>
                      <plus/>
                      <ci>S</ci>
                      <ci>I</ci>
                    </apply>
                  </apply>
                  <ci>V</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_S" name="death of a susceptible" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>m_S</ci>
              <ci>S</ci>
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
              <ci>r</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_I" name="death of an infected" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>m_I</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
