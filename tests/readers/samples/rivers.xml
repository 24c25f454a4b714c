<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
  <networkStructure>
    <nodes>
      <node id="Köln"><coordinates><x>7.0</x><y>50.9</y></coordinates></node>
      <node id="Mainz"><coordinates><x>8.3</x><y>50.0</y></coordinates></node>
      <node id="Trier"/>
    </nodes>
    <links>
      <link id="L1"><source>Köln</source><target>Mainz</target><setupCost>3</setupCost></link>
      <link id="L2"><source>Mainz</source><target>Trier</target><setupCost>4</setupCost></link>
    </links>
  </networkStructure>
  <demands>
    <demand><source>Köln</source><target>Trier</target><demandValue> 2 </demandValue></demand>
    <demand><source>Trier</source><target>Mainz</target><demandValue>7</demandValue></demand>
    <demand><source>Köln</source><target>Trier</target><demandValue>0.5</demandValue></demand>
  </demands>
</network>
