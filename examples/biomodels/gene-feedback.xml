<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="gene_feedback" name="Gene expression with feedback" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Toral (2012), Nonlinear phenomena in biology.</p>
    </notes>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" name="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="P" name="protein" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_r" name="transcription rate" value="1" constant="true"/>
      <parameter id="gamma_r" name="decay rate of mRNA" value="0.25" constant="true"/>
      <parameter id="k_p" name="translation rate" value="0.5" constant="true"/>
      <parameter id="gamma_p" name="decay rate of protein" value="0.025" constant="true"/>
      <parameter id="epsilon" name="repression by one protein" value="0.001" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="transcription" name="transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="P"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_r</ci>
              <apply>
                <minus/>
                <cn type="integer">1</cn>
                <apply>
                  <times/>
                  <ci>epsilon</ci>
                  <ci>P</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translation" name="translation" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_p</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mRNA_decay" name="decay of mRNA" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>gamma_r</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protein_decay" name="decay of protein" reversible="false">
        <listOfReactants>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>gamma_p</ci>
              <ci>P</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
