<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToIsocenterDistance>200</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320</SourceToDetectorDistance>
    <InPlaneAngle>4</InPlaneAngle>
  <Projection>
    <GantryAngle>7</GantryAngle>
    <ProjectionOffsetX>5</ProjectionOffsetX>
    <ProjectionOffsetY>-2</ProjectionOffsetY>
    <Matrix>
        -317.450421629384   -22.3220715981201    33.9404615009116                1000
         22.3994249481865   -319.220496083144  -0.735283905822943                -400
        0.121869343405147                   0   0.992546151641322                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>37</GantryAngle>
    <ProjectionOffsetX>5.25</ProjectionOffsetX>
    <ProjectionOffsetY>-1.1585290151921</ProjectionOffsetY>
    <Matrix>
         -258.10035257846   -22.3220715981201    187.918853813137                1050
          18.524419202177   -319.220496083144   -12.5085156246718   -231.705803038421
        0.601815023152048                   0   0.798635510047293                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>67</GantryAngle>
    <ProjectionOffsetX>5.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1.09070257317432</ProjectionOffsetY>
    <Matrix>
        -129.792161365461   -22.3220715981201    291.694994759339                1100
         9.72592523803186   -319.220496083144   -20.1214037979199   -218.140514634864
         0.92050485345244                   0   0.390731128489274                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>97</GantryAngle>
    <ProjectionOffsetX>5.75</ProjectionOffsetX>
    <ProjectionOffsetY>-1.85887999194013</ProjectionOffsetY>
    <Matrix>
         33.1960518871805   -22.3220715981201    317.541823636938                1150
       -0.875352026742354   -319.220496083144   -22.3822267454629   -371.775998388027
        0.992546151641322                   0  -0.121869343405147                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>127</GantryAngle>
    <ProjectionOffsetX>6</ProjectionOffsetX>
    <ProjectionOffsetY>-2.75680249530793</ProjectionOffsetY>
    <Matrix>
         187.319877180602   -22.3220715981201    258.551713845824                1200
        -11.2320776686844   -319.220496083144   -19.4862841936162   -551.360499061586
        0.798635510047293                   0  -0.601815023152048                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>157</GantryAngle>
    <ProjectionOffsetX>6.25</ProjectionOffsetX>
    <ProjectionOffsetY>-2.95892427466314</ProjectionOffsetY>
    <Matrix>
         291.401946412972   -22.3220715981201     130.48254000555                1250
         -19.391431424229   -319.220496083144   -11.4456323815775   -591.784854932628
        0.390731128489274                   0   -0.92050485345244                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>187</GantryAngle>
    <ProjectionOffsetX>6.5</ProjectionOffsetX>
    <ProjectionOffsetY>-2.27941549819893</ProjectionOffsetY>
    <Matrix>
         317.633225644492   -22.3220715981201   -32.4516422734495                1300
        -22.4334771314892   -319.220496083144   0.457951128376652   -455.883099639785
       -0.121869343405147                   0  -0.992546151641322                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>217</GantryAngle>
    <ProjectionOffsetX>6.75</ProjectionOffsetX>
    <ProjectionOffsetY>-1.34301340128121</ProjectionOffsetY>
    <Matrix>
         259.003075113188   -22.3220715981201   -186.720900548066                1350
        -18.6354446772624   -319.220496083144    12.3611798428918   -268.602680256242
       -0.601815023152048                   0  -0.798635510047293                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>247</GantryAngle>
    <ProjectionOffsetX>7</ProjectionOffsetX>
    <ProjectionOffsetY>-1.01064175337662</ProjectionOffsetY>
    <Matrix>
          131.17291864564   -22.3220715981201   -291.108898066605                1400
        -9.65222886483669   -319.220496083144    20.1526860523872   -202.128350675324
        -0.92050485345244                   0  -0.390731128489274                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>277</GantryAngle>
    <ProjectionOffsetX>7.25</ProjectionOffsetX>
    <ProjectionOffsetY>-1.58788151475824</ProjectionOffsetY>
    <Matrix>
        -31.7072326597187   -22.3220715981201   -317.724627652045                1450
          1.1443305223699   -319.220496083144    22.3492003389849   -317.576302951649
       -0.992546151641322                   0   0.121869343405148                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>307</GantryAngle>
    <ProjectionOffsetX>7.5</ProjectionOffsetX>
    <ProjectionOffsetY>-2.54402111088937</ProjectionOffsetY>
    <Matrix>
        -186.121923915531   -22.3220715981201   -259.454436380552                1500
         11.4020124381581   -319.220496083144     19.358229159826   -508.804222177874
       -0.798635510047293                   0   0.601815023152048                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>337</GantryAngle>
    <ProjectionOffsetX>7.75</ProjectionOffsetX>
    <ProjectionOffsetY>-2.9999902065507</ProjectionOffsetY>
    <Matrix>
        -290.815849720238   -22.3220715981201   -131.863297285729                1550
         19.3753856863201   -319.220496083144    11.4834337711915   -599.998041310141
       -0.390731128489274                   0    0.92050485345244                -200
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
