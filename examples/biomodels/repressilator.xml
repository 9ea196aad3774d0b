<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="repressilator" name="Repressilator" substanceUnits="item" timeUnits="minute" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Written from the equations in Júlvez (2015), A straightforward method to compute average stochastic oscillations from data samples, with the ids of BIOMD0000000012.</p>
    </notes>
    <listOfUnitDefinitions>
      <unitDefinition id="minute">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="60"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="PX" name="LacI protein" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="PY" name="TetR protein" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="PZ" name="cI protein" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X" name="LacI mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Y" name="TetR mRNA" compartment="cell" initialAmount="20" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Z" name="cI mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="n" name="Hill coefficient" value="2" constant="true"/>
      <parameter id="KM" name="repressors that halve transcription" value="40" constant="true"/>
      <parameter id="eff" name="proteins made from one mRNA" value="20" constant="true"/>
      <parameter id="tau_mRNA" name="half-life of mRNA" value="2" constant="true"/>
      <parameter id="tau_prot" name="half-life of protein" value="10" constant="true"/>
      <parameter id="ps_a" name="transcripts a second from a free promoter" value="0.5" constant="true"/>
      <parameter id="ps_0" name="transcripts a second from a repressed promoter" value="0.0005" constant="true"/>
      <parameter id="t_ave" name="mean lifetime of mRNA" constant="false"/>
      <parameter id="kd_mRNA" name="decay rate of mRNA" constant="false"/>
      <parameter id="kd_prot" name="decay rate of protein" constant="false"/>
      <parameter id="k_tl" name="translation rate" constant="false"/>
      <parameter id="a_tr" name="repressible transcription rate" constant="false"/>
      <parameter id="a0_tr" name="leaky transcription rate" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="t_ave">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <ci>tau_mRNA</ci>
            <apply>
              <ln/>
              <cn type="integer">2</cn>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="kd_mRNA">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <apply>
              <ln/>
              <cn type="integer">2</cn>
            </apply>
            <ci>tau_mRNA</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="kd_prot">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <apply>
              <ln/>
              <cn type="integer">2</cn>
            </apply>
            <ci>tau_prot</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="k_tl">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <ci>eff</ci>
            <ci>t_ave</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="a_tr">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <cn type="integer">60</cn>
            <apply>
              <minus/>
              <ci>ps_a</ci>
              <ci>ps_0</ci>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="a0_tr">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <cn type="integer">60</cn>
            <ci>ps_0</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="Reaction1" name="LacI mRNA decays" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_mRNA</ci>
              <ci>X</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction2" name="TetR mRNA decays" reversible="false">
        <listOfReactants>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_mRNA</ci>
              <ci>Y</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction3" name="cI mRNA decays" reversible="false">
        <listOfReactants>
          <speciesReference species="Z" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_mRNA</ci>
              <ci>Z</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction4" name="LacI is translated" reversible="false">
        <listOfProducts>
          <speciesReference species="PX" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_tl</ci>
              <ci>X</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction5" name="TetR is translated" reversible="false">
        <listOfProducts>
          <speciesReference species="PY" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Y"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_tl</ci>
              <ci>Y</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction6" name="cI is translated" reversible="false">
        <listOfProducts>
          <speciesReference species="PZ" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Z"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k_tl</ci>
              <ci>Z</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction7" name="LacI protein decays" reversible="false">
        <listOfReactants>
          <speciesReference species="PX" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_prot</ci>
              <ci>PX</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction8" name="TetR protein decays" reversible="false">
        <listOfReactants>
          <speciesReference species="PY" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_prot</ci>
              <ci>PY</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction9" name="cI protein decays" reversible="false">
        <listOfReactants>
          <speciesReference species="PZ" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>kd_prot</ci>
              <ci>PZ</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction10" name="LacI is transcribed" reversible="false">
        <listOfProducts>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PZ"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus/>
              <ci>a0_tr</ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci>a_tr</ci>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
                <apply>
                  <plus/>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                  <apply>
                    <power/>
                    <ci>PZ</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction11" name="TetR is transcribed" reversible="false">
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PX"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus/>
              <ci>a0_tr</ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci>a_tr</ci>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
                <apply>
                  <plus/>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                  <apply>
                    <power/>
                    <ci>PX</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Reaction12" name="cI is transcribed" reversible="false">
        <listOfProducts>
          <speciesReference species="Z" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PY"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus/>
              <ci>a0_tr</ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci>a_tr</ci>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
                <apply>
                  <plus/>
                  <apply>
                    <power/>
                    <ci>KM</ci>
                    <ci>n</ci>
                  </apply>
                  <apply>
                    <power/>
                    <ci>PY</ci>
                    <ci>n</ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
