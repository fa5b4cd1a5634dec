<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
  <Projection>
    <GantryAngle>0</GantryAngle>
    <SourceToIsocenterDistance>200</SourceToIsocenterDistance>
    <SourceToDetectorDistance>322</SourceToDetectorDistance>
    <SourceOffsetX>-2</SourceOffsetX>
    <SourceOffsetY>1</SourceOffsetY>
    <ProjectionOffsetX>3</ProjectionOffsetX>
    <ProjectionOffsetY>-1</ProjectionOffsetY>
    <InPlaneAngle>2.3</InPlaneAngle>
    <OutOfPlaneAngle>1.5</OutOfPlaneAngle>
    <Matrix>
        -321.740595226852    -12.787124257463   -5.33655659535571                 356
         12.9224371954842   -321.682696657134   -6.42287227984652                 -78
                        0 -0.0261769483078732   0.999657324975557                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>3</GantryAngle>
    <SourceToIsocenterDistance>200.052335956243</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.989043790737</SourceToDetectorDistance>
    <SourceOffsetX>-2.00273905231586</SourceOffsetX>
    <SourceOffsetY>1.02616797812147</SourceOffsetY>
    <ProjectionOffsetX>3.05233595624294</ProjectionOffsetX>
    <ProjectionOffsetY>-1.00547810463173</ProjectionOffsetY>
    <InPlaneAngle>2.29835656861048</InPlaneAngle>
    <OutOfPlaneAngle>1.51570078687288</OutOfPlaneAngle>
    <Matrix>
        -321.571443729849   -12.7745400364939    11.4505811630445    366.419531478664
         12.5559824136579   -321.671188414427   -7.14603083932085   -76.0206986471216
       0.0523176446330298  -0.026450883844299   0.998280128422833   -200.052335956243
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>6</GantryAngle>
    <SourceToIsocenterDistance>200.104528463268</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.956295201468</SourceToDetectorDistance>
    <SourceOffsetX>-2.0109261996331</SourceOffsetX>
    <SourceOffsetY>1.05226423163383</SourceOffsetY>
    <ProjectionOffsetX>3.10452846326765</ProjectionOffsetX>
    <ProjectionOffsetY>-1.02185239926619</ProjectionOffsetY>
    <InPlaneAngle>2.29344428022014</InPlaneAngle>
    <OutOfPlaneAngle>1.5313585389803</OutOfPlaneAngle>
    <Matrix>
        -320.506614184464    -12.742567704267    28.1986015358191     376.19529403754
         12.1313819747107   -321.638935618944   -7.83470771307931   -76.2570368142244
        0.104491130754994 -0.0267240665643704   0.994166700236839   -200.104528463268
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>9</GantryAngle>
    <SourceToIsocenterDistance>200.15643446504</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.90211303259</SourceToDetectorDistance>
    <SourceOffsetX>-2.02447174185242</SourceOffsetX>
    <SourceOffsetY>1.07821723252012</SourceOffsetY>
    <ProjectionOffsetX>3.15643446504023</ProjectionOffsetX>
    <ProjectionOffsetY>-1.04894348370485</ProjectionOffsetY>
    <InPlaneAngle>2.28531695488855</InPlaneAngle>
    <OutOfPlaneAngle>1.54693033951207</OutOfPlaneAngle>
    <Matrix>
        -318.550474601086   -12.6915412382732    44.8590244699013    385.309982192366
         11.6523558663758   -321.586287009617   -8.48397298973957   -78.6844990373128
        0.156377452247688  -0.026995747697412   0.987328375989863    -200.15643446504
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>12</GantryAngle>
    <SourceToIsocenterDistance>200.207911690818</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.827090915285</SourceToDetectorDistance>
    <SourceOffsetX>-2.0432272711787</SourceOffsetX>
    <SourceOffsetY>1.10395584540888</SourceOffsetY>
    <ProjectionOffsetX>3.20791169081776</ProjectionOffsetX>
    <ProjectionOffsetY>-1.0864545423574</ProjectionOffsetY>
    <InPlaneAngle>2.27406363729278</InPlaneAngle>
    <OutOfPlaneAngle>1.56237350724533</OutOfPlaneAngle>
    <Matrix>
        -315.710240307715   -12.6220103684935    61.3838735051462    393.753676817382
         11.1231993886174   -321.513811387466   -9.08943711834371   -83.2545912536969
        0.207834396695275 -0.0272651826052853   0.977783960477882   -200.207911690818
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>15</GantryAngle>
    <SourceToIsocenterDistance>200.258819045103</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.732050807569</SourceToDetectorDistance>
    <SourceOffsetX>-2.06698729810778</SourceOffsetX>
    <SourceOffsetY>1.12940952255126</SourceOffsetY>
    <ProjectionOffsetX>3.25881904510252</ProjectionOffsetX>
    <ProjectionOffsetY>-1.13397459621556</ProjectionOffsetY>
    <InPlaneAngle>2.25980762113533</InPlaneAngle>
    <OutOfPlaneAngle>1.57764571353076</OutOfPlaneAngle>
    <Matrix>
         -311.99590772427   -12.5347339116289    77.7258691757314    401.523626340799
         10.5486983725577   -321.422291630941   -9.64732241984551   -89.8953887776695
        0.258720935279117 -0.0275316328234201   0.965559675443406   -200.258819045103
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>18</GantryAngle>
    <SourceToIsocenterDistance>200.309016994375</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.09549150281253</SourceOffsetX>
    <SourceOffsetY>1.15450849718747</SourceOffsetY>
    <ProjectionOffsetX>3.30901699437495</ProjectionOffsetX>
    <ProjectionOffsetY>-1.19098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.24270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.59270509831248</OutOfPlaneAngle>
    <Matrix>
        -307.420171312557   -12.4306705494683    93.8386125149646    408.623927034674
          9.9340346159965   -321.312716499108   -10.1545206381402   -98.5123442082948
        0.308897609343528 -0.0277943680847196   0.950689086949369   -200.309016994375
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>21</GantryAngle>
    <SourceToIsocenterDistance>200.358367949545</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.486289650955</SourceToDetectorDistance>
    <SourceOffsetX>-2.1284275872613</SourceOffsetX>
    <SourceOffsetY>1.17918397477265</SourceOffsetY>
    <ProjectionOffsetX>3.3583679495453</ProjectionOffsetX>
    <ProjectionOffsetY>-1.25685517452261</ProjectionOffsetY>
    <InPlaneAngle>2.22294344764322</InPlaneAngle>
    <OutOfPlaneAngle>1.60751038486359</OutOfPlaneAngle>
    <Matrix>
        -301.998325259703   -12.3109671955886    109.676756816766     415.06511120805
          9.2846838866504   -321.186270293192   -10.6086351878044   -108.989347348472
        0.358226912569363 -0.0280526683207889   0.933213012613469   -200.358367949545
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>24</GantryAngle>
    <SourceToIsocenterDistance>200.406736643076</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.338261212718</SourceToDetectorDistance>
    <SourceOffsetX>-2.16543469682057</SourceOffsetX>
    <SourceOffsetY>1.2033683215379</SourceOffsetY>
    <ProjectionOffsetX>3.4067366430758</ProjectionOffsetX>
    <ProjectionOffsetY>-1.33086939364114</ProjectionOffsetY>
    <InPlaneAngle>2.20073918190766</InPlaneAngle>
    <OutOfPlaneAngle>1.62202099292274</OutOfPlaneAngle>
    <Matrix>
         -295.74815168534   -12.1769451305319    125.196166054106    420.863653998696
         8.60630903353735    -321.04432046564   -11.0080071577184   -121.190026335381
         0.40657366770572 -0.0283058256349999   0.913179408968161   -200.406736643076
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>27</GantryAngle>
    <SourceToIsocenterDistance>200.45399049974</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.175570504585</SourceToDetectorDistance>
    <SourceOffsetX>-2.20610737385376</SourceOffsetX>
    <SourceOffsetY>1.22699524986977</SourceOffsetY>
    <ProjectionOffsetX>3.45399049973955</ProjectionOffsetX>
    <ProjectionOffsetY>-1.41221474770753</ProjectionOffsetY>
    <InPlaneAngle>2.17633557568774</InPlaneAngle>
    <OutOfPlaneAngle>1.63619714992186</OutOfPlaneAngle>
    <Matrix>
        -288.689797357525   -12.0300841172785    140.354058632755    426.041410989015
         7.90465086532133   -320.888403284719   -11.3517245578688   -134.959276397838
        0.453805396826383 -0.0285531462419871   0.890643239266393    -200.45399049974
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <SourceToIsocenterDistance>200.5</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321</SourceToDetectorDistance>
    <SourceOffsetX>-2.25</SourceOffsetX>
    <SourceOffsetY>1.25</SourceOffsetY>
    <ProjectionOffsetX>3.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5</ProjectionOffsetY>
    <InPlaneAngle>2.15</InPlaneAngle>
    <OutOfPlaneAngle>1.65</OutOfPlaneAngle>
    <Matrix>
        -280.845641055106   -11.8720047355715    155.109135462439             430.625
          7.1854194983575   -320.720207681686   -11.6396147379829            -150.125
         0.49979268409687 -0.0287939523682635      0.865666322107              -200.5
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>33</GantryAngle>
    <SourceToIsocenterDistance>200.544639035015</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.813473286152</SourceToDetectorDistance>
    <SourceOffsetX>-2.2966316784621</SourceOffsetX>
    <SourceOffsetY>1.27231951750751</SourceOffsetY>
    <ProjectionOffsetX>3.54463903501503</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5932633569242</ProjectionOffsetY>
    <InPlaneAngle>2.12202099292274</InPlaneAngle>
    <OutOfPlaneAngle>1.66339171050451</OutOfPlaneAngle>
    <Matrix>
        -272.240153821367    -11.704449194961    169.421691650844    434.645141113645
         6.45418884554821   -320.541557426633   -11.8722203478893   -166.500039636483
        0.544409530060067 -0.0290275841087547    0.83831716130626   -200.544639035015
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>36</GantryAngle>
    <SourceToIsocenterDistance>200.587785252292</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.34549150281253</SourceOffsetX>
    <SourceOffsetY>1.29389262614624</SourceOffsetY>
    <ProjectionOffsetX>3.58778525229247</ProjectionOffsetX>
    <ProjectionOffsetY>-1.69098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.09270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.67633557568774</OutOfPlaneAngle>
    <Matrix>
        -262.899754412578    -11.529260902001    183.253711462343     438.13596922635
         5.71629681134661   -320.354391798013   -12.0507596373859   -183.884282242993
         0.58753369647319 -0.0292534012341751   0.808670757493297   -200.587785252292
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>39</GantryAngle>
    <SourceToIsocenterDistance>200.62932039105</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.415823381636</SourceToDetectorDistance>
    <SourceOffsetX>-2.39604415459112</SourceOffsetX>
    <SourceOffsetY>1.31466019552492</SourceOffsetY>
    <ProjectionOffsetX>3.62932039104984</ProjectionOffsetX>
    <ProjectionOffsetY>-1.79208830918224</ProjectionOffsetY>
    <InPlaneAngle>2.06237350724533</InPlaneAngle>
    <OutOfPlaneAngle>1.68879611731495</OutOfPlaneAngle>
    <Matrix>
        -252.852662253599   -11.3483630667337    196.568946525672    441.134333248204
         4.97675358216714   -320.160744929329   -12.1770722952047   -202.066912109129
        0.629047040756274 -0.0294707849443059   0.776808401956712    -200.62932039105
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>42</GantryAngle>
    <SourceToIsocenterDistance>200.669130606359</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.209056926535</SourceToDetectorDistance>
    <SourceOffsetX>-2.44773576836617</SourceOffsetX>
    <SourceOffsetY>1.33456530317943</SourceOffsetY>
    <ProjectionOffsetX>3.66913060635886</ProjectionOffsetX>
    <ProjectionOffsetY>-1.89547153673235</ProjectionOffsetY>
    <InPlaneAngle>2.0313585389803</InPlaneAngle>
    <OutOfPlaneAngle>1.70073918190766</OutOfPlaneAngle>
    <Matrix>
        -242.128750169911   -11.1637366374872    209.332977615743    443.679095457462
         4.24016016118436   -319.962724034197   -12.2535523907114   -220.828787353646
        0.668835839142375 -0.0296791395623872   0.742817453317806   -200.669130606359
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>45</GantryAngle>
    <SourceToIsocenterDistance>200.707106781187</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320</SourceToDetectorDistance>
    <SourceOffsetX>-2.5</SourceOffsetX>
    <SourceOffsetY>1.35355339059327</SourceOffsetY>
    <ProjectionOffsetX>3.70710678118655</ProjectionOffsetX>
    <ProjectionOffsetY>-2</ProjectionOffsetY>
    <InPlaneAngle>2</InPlaneAngle>
    <OutOfPlaneAngle>1.71213203435596</OutOfPlaneAngle>
    <Matrix>
        -230.759399071634   -10.9773978513399      221.5132606665    445.810443533836
         3.51063900012362   -319.762486727584   -12.2830702980114   -239.944913472367
        0.706791097651988  -0.029877894166001   0.706791097651988   -200.707106781187
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>48</GantryAngle>
    <SourceToIsocenterDistance>200.743144825477</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.790943073465</SourceToDetectorDistance>
    <SourceOffsetX>-2.55226423163383</SourceOffsetX>
    <SourceOffsetY>1.3715724127387</SourceOffsetY>
    <ProjectionOffsetX>3.74314482547739</ProjectionOffsetX>
    <ProjectionOffsetY>-2.10452846326765</ProjectionOffsetY>
    <InPlaneAngle>1.9686414610197</InPlaneAngle>
    <OutOfPlaneAngle>1.72294344764322</OutOfPlaneAngle>
    <Matrix>
        -218.777356621391   -10.7913756807806    233.079157986478    447.569226480447
         2.79177823793004   -319.562217676065   -12.2688857416521   -259.186986216856
        0.742808850048923 -0.0300665041499955   0.668828092724278   -200.743144825477
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>51</GantryAngle>
    <SourceToIsocenterDistance>200.777145961457</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.584176618364</SourceToDetectorDistance>
    <SourceOffsetX>-2.60395584540888</SourceOffsetX>
    <SourceOffsetY>1.38857298072849</SourceOffsetY>
    <ProjectionOffsetX>3.77714596145697</ProjectionOffsetX>
    <ProjectionOffsetY>-2.20791169081776</ProjectionOffsetY>
    <InPlaneAngle>1.93762649275467</InPlaneAngle>
    <OutOfPlaneAngle>1.73314378843709</OutOfPlaneAngle>
    <Matrix>
        -206.216601726867   -10.6076894456611    244.001955938789    448.996324066448
         2.08659067816564   -319.364104823057   -12.2145542996873   -278.325975126562
        0.776790441971639 -0.0302444527171944   0.629032497047126   -200.777145961457
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>54</GantryAngle>
    <SourceToIsocenterDistance>200.809016994375</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.65450849718747</SourceOffsetX>
    <SourceOffsetY>1.40450849718747</SourceOffsetY>
    <ProjectionOffsetX>3.80901699437495</ProjectionOffsetX>
    <ProjectionOffsetY>-2.30901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.90729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.74270509831248</OutOfPlaneAngle>
    <Matrix>
        -193.112216464404   -10.4283268441875    254.254870605122     450.13205765343
         1.39748823546633   -319.170315445674   -12.1238298292495   -297.134718432961
        0.808642800472984 -0.0304112522928288   0.587513384508976   -200.809016994375
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>57</GantryAngle>
    <SourceToIsocenterDistance>200.838670567945</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.186526713848</SourceToDetectorDistance>
    <SourceOffsetX>-2.7033683215379</SourceOffsetX>
    <SourceOffsetY>1.41933528397271</SourceOffsetY>
    <ProjectionOffsetX>3.83867056794542</ProjectionOffsetX>
    <ProjectionOffsetY>-2.4067366430758</ProjectionOffsetY>
    <InPlaneAngle>1.87797900707726</InPlaneAngle>
    <OutOfPlaneAngle>1.75160117038363</OutOfPlaneAngle>
    <Matrix>
        -179.500266766793   -10.2552226381696    263.813043172193      451.0156483877
        0.726272168591224   -318.982972307768   -12.0005653400091   -315.390499792097
        0.838278688242005 -0.0305664458588458   0.544384545360007   -200.838670567945
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>60</GantryAngle>
    <SourceToIsocenterDistance>200.866025403784</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319</SourceToDetectorDistance>
    <SourceOffsetX>-2.75</SourceOffsetX>
    <SourceOffsetY>1.43301270189222</SourceOffsetY>
    <ProjectionOffsetX>3.86602540378444</ProjectionOffsetX>
    <ProjectionOffsetY>-2.5</ProjectionOffsetY>
    <InPlaneAngle>1.85</InPlaneAngle>
    <OutOfPlaneAngle>1.75980762113533</OutOfPlaneAngle>
    <Matrix>
        -165.417692903043   -10.0902382068825    272.653526952626    451.684726828648
       0.0741390056196307   -318.804130178512   -11.8486148322808   -332.877577388072
        0.865616941824122 -0.0307096082044633   0.499764174377258   -200.866025403784
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>63</GantryAngle>
    <SourceToIsocenterDistance>200.891006524188</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.824429495415</SourceToDetectorDistance>
    <SourceOffsetX>-2.79389262614624</SourceOffsetX>
    <SourceOffsetY>1.44550326209418</SourceOffsetY>
    <ProjectionOffsetX>3.89100652418837</ProjectionOffsetX>
    <ProjectionOffsetY>-2.58778525229247</ProjectionOffsetY>
    <InPlaneAngle>1.82366442431226</InPlaneAngle>
    <OutOfPlaneAngle>1.76730195725651</OutOfPlaneAngle>
    <Matrix>
        -150.902210447228   -9.93514216150264    280.755268075415     452.17489622089
       -0.558298332716777   -318.635752987181   -11.6717385414962   -349.389636386644
        0.890582693200118 -0.0308403470895737   0.453774547064749   -200.891006524188
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>66</GantryAngle>
    <SourceToIsocenterDistance>200.913545457643</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.661738787282</SourceToDetectorDistance>
    <SourceOffsetX>-2.83456530317943</SourceOffsetX>
    <SourceOffsetY>1.4567727288213</SourceOffsetY>
    <ProjectionOffsetX>3.9135454576426</ProjectionOffsetX>
    <ProjectionOffsetY>-2.66913060635886</ProjectionOffsetY>
    <InPlaneAngle>1.79926081809234</InPlaneAngle>
    <OutOfPlaneAngle>1.77406363729278</OutOfPlaneAngle>
    <Matrix>
         -135.99222208609   -9.79159218899883    288.099081949711    452.519349880367
        -1.17097508205886   -318.479691882472   -11.4735138936646   -364.732136502468
        0.913107574130164 -0.0309583043178364    0.40654168477524   -200.913545457643
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>69</GantryAngle>
    <SourceToIsocenterDistance>200.933580426497</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.513710349045</SourceToDetectorDistance>
    <SourceOffsetX>-2.8715724127387</SourceOffsetX>
    <SourceOffsetY>1.4667902132486</SourceOffsetY>
    <ProjectionOffsetX>3.9335804264972</ProjectionOffsetX>
    <ProjectionOffsetY>-2.74314482547739</ProjectionOffsetY>
    <InPlaneAngle>1.77705655235678</InPlaneAngle>
    <OutOfPlaneAngle>1.78007412794916</OutOfPlaneAngle>
    <Matrix>
          -120.7267402595   -9.66111827133131    294.667627617191     452.74854161985
        -1.76432607022694   -318.337664458456   -11.2572542833142   -378.724527568699
        0.933129902716197  -0.031063156716548   0.358195009668845   -200.933580426497
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>72</GantryAngle>
    <SourceToIsocenterDistance>200.951056516295</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.90450849718747</SourceOffsetX>
    <SourceOffsetY>1.47552825814758</SourceOffsetY>
    <ProjectionOffsetX>3.95105651629515</ProjectionOffsetX>
    <ProjectionOffsetY>-2.80901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.75729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.78531695488855</OutOfPlaneAngle>
    <Matrix>
        -105.145320273744   -9.54510740353579    300.445382061415    452.889906844554
        -2.33922555763344   -318.211235399199   -11.0259375436224   -391.202307452097
        0.950594851684332 -0.0311546170206307   0.308866990449838   -200.951056516295
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>75</GantryAngle>
    <SourceToIsocenterDistance>200.965925826289</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.267949192431</SourceToDetectorDistance>
    <SourceOffsetX>-2.93301270189222</SourceOffsetX>
    <SourceOffsetY>1.48296291314453</SourceOffsetY>
    <ProjectionOffsetX>3.96592582628907</ProjectionOffsetX>
    <ProjectionOffsetY>-2.86602540378444</ProjectionOffsetY>
    <InPlaneAngle>1.74019237886467</InPlaneAngle>
    <OutOfPlaneAngle>1.78977774788672</OutOfPlaneAngle>
    <Matrix>
        -89.2880031844699   -9.44478991329957    305.418616437825    452.967630948021
        -2.89691725663832   -318.101798780087   -10.7821456963647   -402.018898424402
        0.965454597938497 -0.0312324346583439   0.258692779846534   -200.965925826289
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>78</GantryAngle>
    <SourceToIsocenterDistance>200.978147600734</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.172909084715</SourceToDetectorDistance>
    <SourceOffsetX>-2.9567727288213</SourceOffsetX>
    <SourceOffsetY>1.4890738003669</SourceOffsetY>
    <ProjectionOffsetX>3.97814760073381</ProjectionOffsetX>
    <ProjectionOffsetY>-2.9135454576426</ProjectionOffsetY>
    <InPlaneAngle>1.72593636270722</InPlaneAngle>
    <OutOfPlaneAngle>1.79344428022014</OutOfPlaneAngle>
    <Matrix>
        -73.1952674234579   -9.36122746541783    309.575376027482    453.002460961232
        -3.43893650917878    -318.01056224614   -10.5280172559315   -411.047320161498
        0.977668452986955  -0.031296396436589   0.207809844820157   -200.978147600734
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>81</GantryAngle>
    <SourceToIsocenterDistance>200.987688340595</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.09788696741</SourceToDetectorDistance>
    <SourceOffsetX>-2.97552825814758</SourceOffsetX>
    <SourceOffsetY>1.49384417029757</SourceOffsetY>
    <ProjectionOffsetX>3.98768834059514</ProjectionOffsetX>
    <ProjectionOffsetY>-2.95105651629515</ProjectionOffsetY>
    <InPlaneAngle>1.71468304511145</InPlaneAngle>
    <OutOfPlaneAngle>1.79630650217854</OutOfPlaneAngle>
    <Matrix>
        -56.9079878505286   -9.29530281733602    312.905465504951    453.011556067598
        -3.96702675256747   -317.938533266282   -10.2652130262564   -418.181639871555
        0.987202973894766  -0.031346327123952    0.15635759050704   -200.987688340595
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>84</GantryAngle>
    <SourceToIsocenterDistance>200.994521895368</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.043704798532</SourceToDetectorDistance>
    <SourceOffsetX>-2.9890738003669</SourceOffsetX>
    <SourceOffsetY>1.49726094768414</SourceOffsetY>
    <ProjectionOffsetX>3.99452189536827</ProjectionOffsetX>
    <ProjectionOffsetY>-2.97814760073381</ProjectionOffsetY>
    <InPlaneAngle>1.70655571977986</InPlaneAngle>
    <OutOfPlaneAngle>1.79835656861048</OutOfPlaneAngle>
    <Matrix>
        -40.4674006571782   -9.24771137697584    315.400440851241    453.008372589925
        -4.48305249822227   -317.886507637982   -9.99489598128314   -423.338182624084
         0.99403205446734 -0.0313820899299047   0.104476978914359   -200.994521895368
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>87</GantryAngle>
    <SourceToIsocenterDistance>200.998629534755</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.010956209263</SourceToDetectorDistance>
    <SourceOffsetX>-2.99726094768414</SourceOffsetX>
    <SourceOffsetY>1.49931476737729</SourceOffsetY>
    <ProjectionOffsetX>3.99862953475457</ProjectionOffsetX>
    <ProjectionOffsetY>-2.99452189536827</ProjectionOffsetY>
    <InPlaneAngle>1.70164343138952</InPlaneAngle>
    <OutOfPlaneAngle>1.79958886042637</OutOfPlaneAngle>
    <Matrix>
        -23.9150723396814   -9.21895460118852    317.053608943064    453.002579363698
        -4.98891108752216   -317.855060389136   -9.71772546746703   -426.456487732572
        0.998136996422997 -0.0314035868788688  0.0523101434027743   -200.998629534755
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>90</GantryAngle>
    <SourceToIsocenterDistance>201</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318</SourceToDetectorDistance>
    <SourceOffsetX>-3</SourceOffsetX>
    <SourceOffsetY>1.5</SourceOffsetY>
    <ProjectionOffsetX>4</ProjectionOffsetX>
    <ProjectionOffsetY>-3</ProjectionOffsetY>
    <InPlaneAngle>1.7</InPlaneAngle>
    <OutOfPlaneAngle>1.8</OutOfPlaneAngle>
    <Matrix>
        -7.29287080269604   -9.20933526231751    317.860035517964                 453
        -5.48644547457428   -317.844539194141   -9.43386561906522              -427.5
        0.999506560365732 -0.0314107590781283 6.12021254939337e-17                -201
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>93</GantryAngle>
    <SourceToIsocenterDistance>200.998629534755</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.010956209263</SourceToDetectorDistance>
    <SourceOffsetX>-2.99726094768414</SourceOffsetX>
    <SourceOffsetY>1.49931476737729</SourceOffsetY>
    <ProjectionOffsetX>3.99862953475457</ProjectionOffsetX>
    <ProjectionOffsetY>-2.99452189536827</ProjectionOffsetY>
    <InPlaneAngle>1.70164343138952</InPlaneAngle>
    <OutOfPlaneAngle>1.79958886042637</OutOfPlaneAngle>
    <Matrix>
         9.35706344515279   -9.21895460118852    317.816561860009    453.002579363698
         -5.9773602201576   -317.855060389136   -9.14300754121621   -426.456487732572
        0.998136996422997 -0.0314035868788688 -0.0523101434027741   -200.998629534755
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>96</GantryAngle>
    <SourceToIsocenterDistance>200.994521895368</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.043704798532</SourceToDetectorDistance>
    <SourceOffsetX>-2.9890738003669</SourceOffsetX>
    <SourceOffsetY>1.49726094768414</SourceOffsetY>
    <ProjectionOffsetX>3.99452189536827</ProjectionOffsetX>
    <ProjectionOffsetY>-2.97814760073381</ProjectionOffsetY>
    <InPlaneAngle>1.70655571977986</InPlaneAngle>
    <OutOfPlaneAngle>1.79835656861048</OutOfPlaneAngle>
    <Matrix>
         25.9923480812957   -9.24771137697584     316.92183018266    453.008372589925
        -6.46314276811602   -317.886507637982   -8.84440449874588   -423.338182624084
         0.99403205446734 -0.0313820899299047  -0.104476978914359   -200.994521895368
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>99</GantryAngle>
    <SourceToIsocenterDistance>200.987688340595</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.09788696741</SourceToDetectorDistance>
    <SourceOffsetX>-2.97552825814758</SourceOffsetX>
    <SourceOffsetY>1.49384417029757</SourceOffsetY>
    <ProjectionOffsetX>3.98768834059514</ProjectionOffsetX>
    <ProjectionOffsetY>-2.95105651629515</ProjectionOffsetY>
    <InPlaneAngle>1.71468304511145</InPlaneAngle>
    <OutOfPlaneAngle>1.79630650217854</OutOfPlaneAngle>
    <Matrix>
          42.570393799343   -9.29530281733602    315.176317314348    453.011556067598
        -6.94499191933879   -317.938533266282   -8.53691905609559   -418.181639871555
        0.987202973894766  -0.031346327123952   -0.15635759050704   -200.987688340595
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>102</GantryAngle>
    <SourceToIsocenterDistance>200.978147600734</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.172909084715</SourceToDetectorDistance>
    <SourceOffsetX>-2.9567727288213</SourceOffsetX>
    <SourceOffsetY>1.4890738003669</SourceOffsetY>
    <ProjectionOffsetX>3.97814760073381</ProjectionOffsetX>
    <ProjectionOffsetY>-2.9135454576426</ProjectionOffsetY>
    <InPlaneAngle>1.72593636270722</InPlaneAngle>
    <OutOfPlaneAngle>1.79344428022014</OutOfPlaneAngle>
    <Matrix>
          59.048445148711   -9.36122746541783    312.582375928759    453.002460961232
        -7.42375522400328    -318.01056224614   -8.21908085064499   -411.047320161498
        0.977668452986955  -0.031296396436589  -0.207809844820157   -200.978147600734
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>105</GantryAngle>
    <SourceToIsocenterDistance>200.965925826289</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.267949192431</SourceToDetectorDistance>
    <SourceOffsetX>-2.93301270189222</SourceOffsetX>
    <SourceOffsetY>1.48296291314453</SourceOffsetY>
    <ProjectionOffsetX>3.96592582628907</ProjectionOffsetX>
    <ProjectionOffsetY>-2.86602540378444</ProjectionOffsetY>
    <InPlaneAngle>1.74019237886467</InPlaneAngle>
    <OutOfPlaneAngle>1.78977774788672</OutOfPlaneAngle>
    <Matrix>
         75.3836292079757   -9.44478991329957    309.144282216087    452.967630948021
        -7.89987678509267   -318.101798780087   -7.88915345203774   -402.018898424401
        0.965454597938497 -0.0312324346583439  -0.258692779846535   -200.965925826289
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>108</GantryAngle>
    <SourceToIsocenterDistance>200.951056516295</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.90450849718747</SourceOffsetX>
    <SourceOffsetY>1.47552825814758</SourceOffsetY>
    <ProjectionOffsetX>3.95105651629515</ProjectionOffsetX>
    <ProjectionOffsetY>-2.80901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.75729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.78531695488855</OutOfPlaneAngle>
    <Matrix>
         91.5330137146214   -9.54510740353579    304.868288573634    452.889906844554
        -8.37335671064081   -318.211235399199   -7.54520856714472   -391.202307452097
        0.950594851684332 -0.0311546170206307  -0.308866990449838   -200.951056516295
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>111</GantryAngle>
    <SourceToIsocenterDistance>200.933580426497</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.513710349045</SourceToDetectorDistance>
    <SourceOffsetX>-2.8715724127387</SourceOffsetX>
    <SourceOffsetY>1.4667902132486</SourceOffsetY>
    <ProjectionOffsetX>3.9335804264972</ProjectionOffsetX>
    <ProjectionOffsetY>-2.74314482547739</ProjectionOffsetY>
    <InPlaneAngle>1.77705655235678</InPlaneAngle>
    <OutOfPlaneAngle>1.78007412794916</OutOfPlaneAngle>
    <Matrix>
         107.453676021217   -9.66111827133131    299.762679612982     452.74854161985
        -8.84372317407391   -318.337664458456    -7.1852056965425   -378.724527568699
        0.933129902716197  -0.031063156716548  -0.358195009668844   -200.933580426497
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>114</GantryAngle>
    <SourceToIsocenterDistance>200.913545457643</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.661738787282</SourceToDetectorDistance>
    <SourceOffsetX>-2.83456530317943</SourceOffsetX>
    <SourceOffsetY>1.4567727288213</SourceOffsetY>
    <ProjectionOffsetX>3.9135454576426</ProjectionOffsetX>
    <ProjectionOffsetY>-2.66913060635886</ProjectionOffsetY>
    <InPlaneAngle>1.79926081809234</InPlaneAngle>
    <OutOfPlaneAngle>1.77406363729278</OutOfPlaneAngle>
    <Matrix>
         123.102783951161   -9.79159218899883    293.837829544891    452.519349880367
        -9.31001774680903   -318.479691882472    -6.8070752357396   -364.732136502468
        0.913107574130164 -0.0309583043178364   -0.40654168477524   -200.913545457643
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>117</GantryAngle>
    <SourceToIsocenterDistance>200.891006524188</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.824429495415</SourceToDetectorDistance>
    <SourceOffsetX>-2.79389262614624</SourceOffsetX>
    <SourceOffsetY>1.44550326209418</SourceOffsetY>
    <ProjectionOffsetX>3.89100652418837</ProjectionOffsetX>
    <ProjectionOffsetY>-2.58778525229247</ProjectionOffsetY>
    <InPlaneAngle>1.82366442431226</InPlaneAngle>
    <OutOfPlaneAngle>1.76730195725651</OutOfPlaneAngle>
    <Matrix>
         138.437689294089   -9.93514216150264    287.106258818701     452.17489622089
        -9.77079436032189   -318.635752987181   -6.40880294420606   -349.389636386644
        0.890582693200119 -0.0308403470895737  -0.453774547064749   -200.891006524188
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>120</GantryAngle>
    <SourceToIsocenterDistance>200.866025403784</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319</SourceToDetectorDistance>
    <SourceOffsetX>-2.75</SourceOffsetX>
    <SourceOffsetY>1.43301270189222</SourceOffsetY>
    <ProjectionOffsetX>3.86602540378444</ProjectionOffsetX>
    <ProjectionOffsetY>-2.5</ProjectionOffsetY>
    <InPlaneAngle>1.85</InPlaneAngle>
    <OutOfPlaneAngle>1.75980762113533</OutOfPlaneAngle>
    <Matrix>
         153.416034320878   -10.0902382068825    279.582687765761    451.684726828649
        -10.2241319416024   -318.804130178512    -5.9885136784183   -332.877577388072
        0.865616941824123 -0.0307096082044633  -0.499764174377258   -200.866025403784
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>123</GantryAngle>
    <SourceToIsocenterDistance>200.838670567945</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.186526713848</SourceToDetectorDistance>
    <SourceOffsetX>-2.7033683215379</SourceOffsetX>
    <SourceOffsetY>1.41933528397271</SourceOffsetY>
    <ProjectionOffsetX>3.83867056794542</ProjectionOffsetX>
    <ProjectionOffsetY>-2.4067366430758</ProjectionOffsetY>
    <InPlaneAngle>1.87797900707726</InPlaneAngle>
    <OutOfPlaneAngle>1.75160117038363</OutOfPlaneAngle>
    <Matrix>
         167.995871320892   -10.2552226381696    271.284084929908      451.0156483877
        -10.6676604516964   -318.982972307768   -5.54455230203586   -315.390499792097
        0.838278688242005 -0.0305664458588458  -0.544384545360007   -200.838670567945
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>126</GantryAngle>
    <SourceToIsocenterDistance>200.809016994375</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.65450849718747</SourceOffsetX>
    <SourceOffsetY>1.40450849718747</SourceOffsetY>
    <ProjectionOffsetX>3.80901699437495</ProjectionOffsetX>
    <ProjectionOffsetY>-2.30901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.90729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.74270509831248</OutOfPlaneAngle>
    <Matrix>
         182.135794779868   -10.4283268441875    262.229707764257     450.13205765343
        -11.0985997473631   -319.170315445674   -5.07555974693408   -297.134718432961
        0.808642800472984 -0.0304112522928288  -0.587513384508976   -200.809016994375
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>129</GantryAngle>
    <SourceToIsocenterDistance>200.777145961457</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.584176618364</SourceToDetectorDistance>
    <SourceOffsetX>-2.60395584540888</SourceOffsetX>
    <SourceOffsetY>1.38857298072849</SourceOffsetY>
    <ProjectionOffsetX>3.77714596145697</ProjectionOffsetX>
    <ProjectionOffsetY>-2.20791169081776</ProjectionOffsetY>
    <InPlaneAngle>1.93762649275467</InPlaneAngle>
    <OutOfPlaneAngle>1.73314378843709</OutOfPlaneAngle>
    <Matrix>
         195.795085436156   -10.6076894456611    252.441133432688    448.996324066448
        -11.5138103863299   -319.364104823057   -4.58054230259456   -278.325975126562
        0.776790441971639 -0.0302444527171944  -0.629032497047126   -200.777145961457
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>132</GantryAngle>
    <SourceToIsocenterDistance>200.743144825477</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.790943073465</SourceToDetectorDistance>
    <SourceOffsetX>-2.55226423163383</SourceOffsetX>
    <SourceOffsetY>1.3715724127387</SourceOffsetY>
    <ProjectionOffsetX>3.74314482547739</ProjectionOffsetX>
    <ProjectionOffsetY>-2.10452846326765</ProjectionOffsetY>
    <InPlaneAngle>1.9686414610197</InPlaneAngle>
    <OutOfPlaneAngle>1.72294344764322</OutOfPlaneAngle>
    <Matrix>
          208.93386508616   -10.7913756807806    241.942277574811    447.569226480447
        -11.9098552128497   -319.562217676065    -4.0589323572154   -259.186986216856
        0.742808850048923 -0.0300665041499955  -0.668828092724278   -200.743144825477
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>135</GantryAngle>
    <SourceToIsocenterDistance>200.707106781187</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320</SourceToDetectorDistance>
    <SourceOffsetX>-2.5</SourceOffsetX>
    <SourceOffsetY>1.35355339059327</SourceOffsetY>
    <ProjectionOffsetX>3.70710678118655</ProjectionOffsetX>
    <ProjectionOffsetY>-2</ProjectionOffsetY>
    <InPlaneAngle>2</InPlaneAngle>
    <OutOfPlaneAngle>1.71213203435596</OutOfPlaneAngle>
    <Matrix>
           221.5132606665   -10.9773978513399    230.759399071634    445.810443533836
        -12.2830702980114   -319.762486727584   -3.51063900012362   -239.944913472367
        0.706791097651988  -0.029877894166001  -0.706791097651988   -200.707106781187
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>138</GantryAngle>
    <SourceToIsocenterDistance>200.669130606359</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.209056926535</SourceToDetectorDistance>
    <SourceOffsetX>-2.44773576836617</SourceOffsetX>
    <SourceOffsetY>1.33456530317943</SourceOffsetY>
    <ProjectionOffsetX>3.66913060635886</ProjectionOffsetX>
    <ProjectionOffsetY>-1.89547153673235</ProjectionOffsetY>
    <InPlaneAngle>2.0313585389803</InPlaneAngle>
    <OutOfPlaneAngle>1.70073918190766</OutOfPlaneAngle>
    <Matrix>
         233.495575829672   -11.1637366374872    218.921089080715    443.679095457461
        -12.6296435742621   -319.962724034197   -2.93608711919538   -220.828787353646
        0.668835839142375 -0.0296791395623872  -0.742817453317806   -200.669130606359
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>141</GantryAngle>
    <SourceToIsocenterDistance>200.62932039105</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.415823381636</SourceToDetectorDistance>
    <SourceOffsetX>-2.39604415459112</SourceOffsetX>
    <SourceOffsetY>1.31466019552492</SourceOffsetY>
    <ProjectionOffsetX>3.62932039104984</ProjectionOffsetX>
    <ProjectionOffsetY>-1.79208830918224</ProjectionOffsetY>
    <InPlaneAngle>2.06237350724533</InPlaneAngle>
    <OutOfPlaneAngle>1.68879611731495</OutOfPlaneAngle>
    <Matrix>
         244.844467959775   -11.3483630667337    206.458242888095    441.134333248204
        -12.9456993015682   -320.160744929329   -2.33624388573407   -202.066912109129
        0.629047040756274 -0.0294707849443059  -0.776808401956712    -200.62932039105
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>144</GantryAngle>
    <SourceToIsocenterDistance>200.587785252292</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.34549150281253</SourceOffsetX>
    <SourceOffsetY>1.29389262614624</SourceOffsetY>
    <ProjectionOffsetX>3.58778525229247</ProjectionOffsetX>
    <ProjectionOffsetY>-1.69098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.09270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.67633557568774</OutOfPlaneAngle>
    <Matrix>
          255.52512835202    -11.529260902001    193.404013442331     438.13596922635
        -13.2273863390399   -320.354391798013   -1.71263180842847   -183.884282242993
         0.58753369647319 -0.0292534012341751  -0.808670757493296   -200.587785252292
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>147</GantryAngle>
    <SourceToIsocenterDistance>200.544639035015</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.813473286152</SourceToDetectorDistance>
    <SourceOffsetX>-2.2966316784621</SourceOffsetX>
    <SourceOffsetY>1.27231951750751</SourceOffsetY>
    <ProjectionOffsetX>3.54463903501503</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5932633569242</ProjectionOffsetY>
    <InPlaneAngle>2.12202099292274</InPlaneAngle>
    <OutOfPlaneAngle>1.66339171050451</OutOfPlaneAngle>
    <Matrix>
         265.504463109496    -11.704449194961    179.793745785145    434.645141113645
        -13.4709680757619   -320.541557426633   -1.06732785246142   -166.500039636483
        0.544409530060068 -0.0290275841087547   -0.83831716130626   -200.544639035015
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>150</GantryAngle>
    <SourceToIsocenterDistance>200.5</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321</SourceToDetectorDistance>
    <SourceOffsetX>-2.25</SourceOffsetX>
    <SourceOffsetY>1.25</SourceOffsetY>
    <ProjectionOffsetX>3.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5</ProjectionOffsetY>
    <InPlaneAngle>2.15</InPlaneAngle>
    <OutOfPlaneAngle>1.65</OutOfPlaneAngle>
    <Matrix>
         274.751272197067   -11.8720047355715    165.664891964628             430.625
        -13.6729118025357   -320.720207681686  -0.402948453434165            -150.125
         0.49979268409687 -0.0287939523682635     -0.865666322107              -200.5
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>153</GantryAngle>
    <SourceToIsocenterDistance>200.45399049974</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.175570504585</SourceToDetectorDistance>
    <SourceOffsetX>-2.20610737385376</SourceOffsetX>
    <SourceOffsetY>1.22699524986977</SourceOffsetY>
    <ProjectionOffsetX>3.45399049973955</ProjectionOffsetX>
    <ProjectionOffsetY>-1.41221474770753</ProjectionOffsetY>
    <InPlaneAngle>2.17633557568774</InPlaneAngle>
    <OutOfPlaneAngle>1.63619714992186</OutOfPlaneAngle>
    <Matrix>
         283.236424037452   -12.0300841172785    151.056906401171    426.041410989015
        -13.8299752859361   -320.888403284719   0.277379398556005   -134.959276397838
        0.453805396826383 -0.0285531462419871  -0.890643239266393    -200.45399049974
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>156</GantryAngle>
    <SourceToIsocenterDistance>200.406736643076</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.338261212718</SourceToDetectorDistance>
    <SourceOffsetX>-2.16543469682057</SourceOffsetX>
    <SourceOffsetY>1.2033683215379</SourceOffsetY>
    <ProjectionOffsetX>3.4067366430758</ProjectionOffsetX>
    <ProjectionOffsetY>-1.33086939364114</ProjectionOffsetY>
    <InPlaneAngle>2.20073918190766</InPlaneAngle>
    <OutOfPlaneAngle>1.62202099292274</OutOfPlaneAngle>
    <Matrix>
          290.93302303944   -12.1769451305319    136.011122063876    420.863653998696
        -13.9392883401991    -321.04432046564   0.970060479514103   -121.190026335381
        0.406573667705721 -0.0283058256349999  -0.913179408968161   -200.406736643076
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>159</GantryAngle>
    <SourceToIsocenterDistance>200.358367949545</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.486289650955</SourceToDetectorDistance>
    <SourceOffsetX>-2.1284275872613</SourceOffsetX>
    <SourceOffsetY>1.17918397477265</SourceOffsetY>
    <ProjectionOffsetX>3.3583679495453</ProjectionOffsetX>
    <ProjectionOffsetY>-1.25685517452261</ProjectionOffsetY>
    <InPlaneAngle>2.22294344764322</InPlaneAngle>
    <OutOfPlaneAngle>1.60751038486359</OutOfPlaneAngle>
    <Matrix>
         297.816567511863   -12.3109671955886    120.570608196863     415.06511120805
        -13.9984272824131   -321.186270293192    1.67108618626955   -108.989347348472
        0.358226912569362 -0.0280526683207889  -0.933213012613469   -200.358367949545
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>162</GantryAngle>
    <SourceToIsocenterDistance>200.309016994375</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.09549150281253</SourceOffsetX>
    <SourceOffsetY>1.15450849718747</SourceOffsetY>
    <ProjectionOffsetX>3.30901699437495</ProjectionOffsetX>
    <ProjectionOffsetY>-1.19098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.24270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.59270509831248</OutOfPlaneAngle>
    <Matrix>
           303.8650955374   -12.4306705494683    104.780010701575    408.623927034674
        -14.0054803022485   -321.312716499108    2.37610072294089   -98.5123442082948
        0.308897609343528 -0.0277943680847196  -0.950689086949369   -200.309016994375
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>165</GantryAngle>
    <SourceToIsocenterDistance>200.258819045103</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.732050807569</SourceToDetectorDistance>
    <SourceOffsetX>-2.06698729810778</SourceOffsetX>
    <SourceOffsetY>1.12940952255126</SourceOffsetY>
    <ProjectionOffsetX>3.25881904510252</ProjectionOffsetX>
    <ProjectionOffsetY>-1.13397459621556</ProjectionOffsetY>
    <InPlaneAngle>2.25980762113533</InPlaneAngle>
    <OutOfPlaneAngle>1.57764571353076</OutOfPlaneAngle>
    <Matrix>
         309.059316553869   -12.5347339116289    88.6853766247258    401.523626340799
        -13.9591019774173   -321.422291630941    3.08047710780653   -89.8953887776696
        0.258720935279118 -0.0275316328234201  -0.965559675443406   -200.258819045103
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>168</GantryAngle>
    <SourceToIsocenterDistance>200.207911690818</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.827090915285</SourceToDetectorDistance>
    <SourceOffsetX>-2.0432272711787</SourceOffsetX>
    <SourceOffsetY>1.10395584540888</SourceOffsetY>
    <ProjectionOffsetX>3.20791169081776</ProjectionOffsetX>
    <ProjectionOffsetY>-1.0864545423574</ProjectionOffsetY>
    <InPlaneAngle>2.27406363729278</InPlaneAngle>
    <OutOfPlaneAngle>1.56237350724533</OutOfPlaneAngle>
    <Matrix>
          313.38272661284   -12.6220103684935      72.33396451428    393.753676817382
        -13.8585554168881   -321.513811387466    3.77940121240192   -83.2545912536969
        0.207834396695275 -0.0272651826052853  -0.977783960477882   -200.207911690818
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>171</GantryAngle>
    <SourceToIsocenterDistance>200.15643446504</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.90211303259</SourceToDetectorDistance>
    <SourceOffsetX>-2.02447174185242</SourceOffsetX>
    <SourceOffsetY>1.07821723252012</SourceOffsetY>
    <ProjectionOffsetX>3.15643446504023</ProjectionOffsetX>
    <ProjectionOffsetY>-1.04894348370485</ProjectionOffsetY>
    <InPlaneAngle>2.28531695488855</InPlaneAngle>
    <OutOfPlaneAngle>1.54693033951207</OutOfPlaneAngle>
    <Matrix>
         316.821705550558   -12.6915412382732    55.7740426811972    385.309982192366
        -13.7037408105543   -321.586287009617    4.46796180874915   -78.6844990373127
        0.156377452247688  -0.026995747697412  -0.987328375989863    -200.15643446504
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>174</GantryAngle>
    <SourceToIsocenterDistance>200.104528463268</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.956295201468</SourceToDetectorDistance>
    <SourceOffsetX>-2.0109261996331</SourceOffsetX>
    <SourceOffsetY>1.05226423163383</SourceOffsetY>
    <ProjectionOffsetX>3.10452846326765</ProjectionOffsetX>
    <ProjectionOffsetY>-1.02185239926619</ProjectionOffsetY>
    <InPlaneAngle>2.29344428022014</InPlaneAngle>
    <OutOfPlaneAngle>1.5313585389803</OutOfPlaneAngle>
    <Matrix>
         319.365594607858    -12.742567704267    39.0546776370573     376.19529403754
        -13.4952094998379   -321.638935618944    5.14124441368098   -76.2570368142243
        0.104491130754994 -0.0267240665643704  -0.994166700236839   -200.104528463268
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>177</GantryAngle>
    <SourceToIsocenterDistance>200.052335956243</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.989043790737</SourceToDetectorDistance>
    <SourceOffsetX>-2.00273905231586</SourceOffsetX>
    <SourceOffsetY>1.02616797812147</SourceOffsetY>
    <ProjectionOffsetX>3.05233595624294</ProjectionOffsetX>
    <ProjectionOffsetY>-1.00547810463173</ProjectionOffsetY>
    <InPlaneAngle>2.29835656861048</InPlaneAngle>
    <OutOfPlaneAngle>1.51570078687288</OutOfPlaneAngle>
    <Matrix>
         321.006753367016   -12.7745400364939    22.2255151625025    366.419531478664
        -13.2341630503393   -321.671188414427    5.79442658816616   -76.0206986471216
       0.0523176446330298  -0.026450883844299  -0.998280128422833   -200.052335956243
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>180</GantryAngle>
    <SourceToIsocenterDistance>200</SourceToIsocenterDistance>
    <SourceToDetectorDistance>322</SourceToDetectorDistance>
    <SourceOffsetX>-2</SourceOffsetX>
    <SourceOffsetY>1</SourceOffsetY>
    <ProjectionOffsetX>3</ProjectionOffsetX>
    <ProjectionOffsetY>-1</ProjectionOffsetY>
    <InPlaneAngle>2.3</InPlaneAngle>
    <OutOfPlaneAngle>1.5</OutOfPlaneAngle>
    <Matrix>
         321.740595226852    -12.787124257463    5.33655659535575                 356
        -12.9224371954842   -321.682696657134    6.42287227984652                 -78
      1.22422714327552e-16 -0.0261769483078732  -0.999657324975557                -200
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>183</GantryAngle>
    <SourceToIsocenterDistance>199.947664043757</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.989043790737</SourceToDetectorDistance>
    <SourceOffsetX>-2.00273905231586</SourceOffsetX>
    <SourceOffsetY>0.973832021878528</SourceOffsetY>
    <ProjectionOffsetX>2.94766404375706</ProjectionOffsetX>
    <ProjectionOffsetY>-1.00547810463173</ProjectionOffsetY>
    <InPlaneAngle>2.29835656861048</InPlaneAngle>
    <OutOfPlaneAngle>1.48429921312712</OutOfPlaneAngle>
    <Matrix>
          321.56560100513   -12.7802061473031   -11.5620669920381    344.961502717212
         -12.562470918455   -321.673335390621    7.02222279238972   -82.1951946764117
      -0.0523183954739878 -0.0259030108057503  -0.998294455321788   -199.947664043757
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>186</GantryAngle>
    <SourceToIsocenterDistance>199.895471536732</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.956295201468</SourceToDetectorDistance>
    <SourceOffsetX>-2.0109261996331</SourceOffsetX>
    <SourceOffsetY>0.947735768366173</SourceOffsetY>
    <ProjectionOffsetX>2.89547153673235</ProjectionOffsetX>
    <ProjectionOffsetY>-1.02185239926619</ProjectionOffsetY>
    <InPlaneAngle>2.29344428022014</InPlaneAngle>
    <OutOfPlaneAngle>1.4686414610197</OutOfPlaneAngle>
    <Matrix>
         320.483310631649   -12.7538925254455   -28.4203200303801    333.336339900088
        -12.1572613370946   -321.643204863253    7.58848202751607   -88.5822586889514
       -0.104494125892344 -0.0256298222101244   -0.99419519706518   -199.895471536732
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>189</GantryAngle>
    <SourceToIsocenterDistance>199.84356553496</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.90211303259</SourceToDetectorDistance>
    <SourceOffsetX>-2.02447174185242</SourceOffsetX>
    <SourceOffsetY>0.921782767479885</SourceOffsetY>
    <ProjectionOffsetX>2.84356553495977</ProjectionOffsetX>
    <ProjectionOffsetY>-1.04894348370485</ProjectionOffsetY>
    <InPlaneAngle>2.28531695488855</InPlaneAngle>
    <OutOfPlaneAngle>1.45306966048793</OutOfPlaneAngle>
    <Matrix>
         318.498293268398   -12.7085097895561   -45.1884844381991    321.164195078181
         -11.710305441136   -321.592629636859    8.11809377432281   -97.1131401212976
       -0.156384160547551 -0.0253581313560454  -0.987370730528289    -199.84356553496
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>192</GantryAngle>
    <SourceToIsocenterDistance>199.792088309182</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.827090915285</SourceToDetectorDistance>
    <SourceOffsetX>-2.0432272711787</SourceOffsetX>
    <SourceOffsetY>0.89604415459112</SourceOffsetY>
    <ProjectionOffsetX>2.79208830918224</ProjectionOffsetX>
    <ProjectionOffsetY>-1.0864545423574</ProjectionOffsetY>
    <InPlaneAngle>2.27406363729278</InPlaneAngle>
    <OutOfPlaneAngle>1.43762649275467</OutOfPlaneAngle>
    <Matrix>
          315.61809655728   -12.6445997363925   -61.8173757678443     308.49190867202
        -11.2255300913239   -321.522155384469     8.6080090132666   -107.716271129871
       -0.207846246341053 -0.0250886829881578  -0.977839708678193   -199.792088309182
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>195</GantryAngle>
    <SourceToIsocenterDistance>199.741180954897</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.732050807569</SourceToDetectorDistance>
    <SourceOffsetX>-2.06698729810778</SourceOffsetX>
    <SourceOffsetY>0.87059047744874</SourceOffsetY>
    <ProjectionOffsetX>2.74118095489748</ProjectionOffsetX>
    <ProjectionOffsetY>-1.13397459621556</ProjectionOffsetY>
    <InPlaneAngle>2.25980762113533</InPlaneAngle>
    <OutOfPlaneAngle>1.42235428646924</OutOfPlaneAngle>
    <Matrix>
         311.853176043576    -12.562912732636   -78.2585510599306    295.373142671705
         -10.707212014569   -321.432543398407    9.05574145416661   -120.297335391525
        -0.25873929812383 -0.0248222157185038  -0.965628206512844   -199.741180954897
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>198</GantryAngle>
    <SourceToIsocenterDistance>199.690983005625</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.09549150281253</SourceOffsetX>
    <SourceOffsetY>0.845491502812526</SourceOffsetY>
    <ProjectionOffsetX>2.69098300562505</ProjectionOffsetX>
    <ProjectionOffsetY>-1.19098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.24270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.40729490168752</OutOfPlaneAngle>
    <Matrix>
         307.216806147529   -12.4643983454522   -94.4645061354048     281.86794234657
        -10.1598898079456   -321.324762848946    9.45940983209289   -134.740281567039
       -0.308923785879359 -0.0245594600010012  -0.950769650042755   -199.690983005625
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>201</GantryAngle>
    <SourceToIsocenterDistance>199.641632050455</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.486289650955</SourceToDetectorDistance>
    <SourceOffsetX>-2.1284275872613</SourceOffsetX>
    <SourceOffsetY>0.82081602522735</SourceOffsetY>
    <ProjectionOffsetX>2.6416320504547</ProjectionOffsetX>
    <ProjectionOffsetY>-1.25685517452261</ProjectionOffsetY>
    <InPlaneAngle>2.22294344764322</InPlaneAngle>
    <OutOfPlaneAngle>1.39248961513641</OutOfPlaneAngle>
    <Matrix>
         301.724974350516   -12.3501935815696   -110.388860281114    268.042203232253
        -9.58827018822083   -321.199980853035    9.81776583339245   -150.908570745922
       -0.358262117679081 -0.0243011361281686  -0.933304725059817   -199.641632050455
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>204</GantryAngle>
    <SourceToIsocenterDistance>199.593263356924</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.338261212718</SourceToDetectorDistance>
    <SourceOffsetX>-2.16543469682057</SourceOffsetX>
    <SourceOffsetY>0.7966316784621</SourceOffsetY>
    <ProjectionOffsetX>2.5932633569242</ProjectionOffsetX>
    <ProjectionOffsetY>-1.33086939364114</ProjectionOffsetY>
    <InPlaneAngle>2.20073918190766</InPlaneAngle>
    <OutOfPlaneAngle>1.37797900707726</OutOfPlaneAngle>
    <Matrix>
          295.39626052011   -12.2216089191148   -125.986526551624    253.967053631152
        -8.99713088548374   -321.059550432457    10.1302069062014   -168.646643392461
       -0.406619017352102  -0.024047952255605  -0.913281265941617   -199.593263356924
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>207</GantryAngle>
    <SourceToIsocenterDistance>199.54600950026</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.175570504585</SourceToDetectorDistance>
    <SourceOffsetX>-2.20610737385376</SourceOffsetX>
    <SourceOffsetY>0.773004750130227</SourceOffsetY>
    <ProjectionOffsetX>2.54600950026045</ProjectionOffsetX>
    <ProjectionOffsetY>-1.41221474770753</ProjectionOffsetY>
    <InPlaneAngle>2.17633557568774</InPlaneAngle>
    <OutOfPlaneAngle>1.36380285007814</OutOfPlaneAngle>
    <Matrix>
         288.251703514477   -12.0801123475139   -141.213866211517    239.718164516489
        -8.39122267413358    -320.90499646102    10.3967736142113   -187.781589049857
       -0.453861895825465 -0.0238006024596559  -0.890754124795542    -199.54600950026
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>210</GantryAngle>
    <SourceToIsocenterDistance>199.5</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321</SourceToDetectorDistance>
    <SourceOffsetX>-2.25</SourceOffsetX>
    <SourceOffsetY>0.75</SourceOffsetY>
    <ProjectionOffsetX>2.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5</ProjectionOffsetY>
    <InPlaneAngle>2.15</InPlaneAngle>
    <OutOfPlaneAngle>1.35</OutOfPlaneAngle>
    <Matrix>
         280.314657376246   -11.9273116568177   -156.028826172214             225.375
        -7.77517305898601   -320.737999721079    10.6181316070297            -208.125
          -0.499861215109 -0.0235597648336102  -0.865785021301904              -199.5
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>213</GantryAngle>
    <SourceToIsocenterDistance>199.455360964985</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.813473286152</SourceToDetectorDistance>
    <SourceOffsetX>-2.2966316784621</SourceOffsetX>
    <SourceOffsetY>0.727680482492487</SourceOffsetY>
    <ProjectionOffsetX>2.45536096498497</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5932633569242</ProjectionOffsetY>
    <InPlaneAngle>2.12202099292274</InPlaneAngle>
    <OutOfPlaneAngle>1.33660828949549</OutOfPlaneAngle>
    <Matrix>
          271.61063954539    -11.764935238359   -170.391058628642    211.020022375259
        -7.15339408789384   -320.560379210513    10.7955386926858   -229.474988239356
       -0.544490843919362 -0.0233260996276615  -0.838442373669259   -199.455360964985
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>216</GantryAngle>
    <SourceToIsocenterDistance>199.412214747708</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.34549150281253</SourceOffsetX>
    <SourceOffsetY>0.706107373853764</SourceOffsetY>
    <ProjectionOffsetX>2.41221474770753</ProjectionOffsetX>
    <ProjectionOffsetY>-1.69098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.09270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.32366442431226</OutOfPlaneAngle>
    <Matrix>
         262.167173586799   -11.5948116733975   -184.262022466228    196.737866166145
        -6.52999664671831   -320.374072862123      10.93079789529   -251.618343532341
       -0.587628403961347 -0.0231002474377513   -0.80880111116773   -199.412214747708
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>219</GantryAngle>
    <SourceToIsocenterDistance>199.37067960895</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.415823381636</SourceToDetectorDistance>
    <SourceOffsetX>-2.39604415459112</SourceOffsetX>
    <SourceOffsetY>0.685339804475081</SourceOffsetY>
    <ProjectionOffsetX>2.37067960895016</ProjectionOffsetX>
    <ProjectionOffsetY>-1.79208830918224</ProjectionOffsetY>
    <InPlaneAngle>2.06237350724533</InPlaneAngle>
    <OutOfPlaneAngle>1.31120388268505</OutOfPlaneAngle>
    <Matrix>
         252.013628939283   -11.4188483952617   -197.605066379759    182.614495593289
        -5.90871341165755   -320.181116857862    11.0261977517621   -274.332808955088
       -0.629155605910877 -0.0228828274482731   -0.77694246875743    -199.37067960895
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>222</GantryAngle>
    <SourceToIsocenterDistance>199.330869393641</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.209056926535</SourceToDetectorDistance>
    <SourceOffsetX>-2.44773576836617</SourceOffsetX>
    <SourceOffsetY>0.665434696820571</SourceOffsetY>
    <ProjectionOffsetX>2.33086939364114</ProjectionOffsetX>
    <ProjectionOffsetY>-1.89547153673235</ProjectionOffsetY>
    <InPlaneAngle>2.0313585389803</InPlaneAngle>
    <OutOfPlaneAngle>1.29926081809234</OutOfPlaneAngle>
    <Matrix>
         241.181060147944   -11.2390097135235   -210.385494014318    168.736359437979
        -5.29283239385809   -319.983623740092    11.0844414350908   -297.389449254588
       -0.668958574172975 -0.0226744357334717  -0.742953764378799   -199.330869393641
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>225</GantryAngle>
    <SourceToIsocenterDistance>199.292893218813</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320</SourceToDetectorDistance>
    <SourceOffsetX>-2.5</SourceOffsetX>
    <SourceOffsetY>0.646446609406726</SourceOffsetY>
    <ProjectionOffsetX>2.29289321881345</ProjectionOffsetX>
    <ProjectionOffsetY>-2</ProjectionOffsetY>
    <InPlaneAngle>2</InPlaneAngle>
    <OutOfPlaneAngle>1.28786796564404</OutOfPlaneAngle>
    <Matrix>
         229.702047941846   -11.0572944862141   -222.570611796288    155.189556466164
        -4.68514271975199   -319.783759540608     11.108566578383   -320.555086527633
       -0.706928159519681 -0.0224756436222049  -0.706928159519681   -199.292893218813
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>228</GantryAngle>
    <SourceToIsocenterDistance>199.256855174523</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.790943073465</SourceToDetectorDistance>
    <SourceOffsetX>-2.55226423163383</SourceOffsetX>
    <SourceOffsetY>0.628427587261303</SourceOffsetY>
    <ProjectionOffsetX>2.25685517452261</ProjectionOffsetX>
    <ProjectionOffsetY>-2.10452846326765</ProjectionOffsetY>
    <InPlaneAngle>1.9686414610197</InPlaneAngle>
    <OutOfPlaneAngle>1.27705655235678</OutOfPlaneAngle>
    <Matrix>
          217.61054436533   -10.8757137184352   -234.129760460771    142.059023422645
        -4.08789395703032   -319.583720165178    11.1018579062962    -343.59477717491
       -0.742960238746865 -0.0222869961305663  -0.668964403720166   -199.256855174523
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>231</GantryAngle>
    <SourceToIsocenterDistance>199.222854038543</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.584176618364</SourceToDetectorDistance>
    <SourceOffsetX>-2.60395584540888</SourceOffsetX>
    <SourceOffsetY>0.611427019271515</SourceOffsetY>
    <ProjectionOffsetX>2.22285403854303</ProjectionOffsetX>
    <ProjectionOffsetY>-2.20791169081776</ProjectionOffsetY>
    <InPlaneAngle>1.93762649275467</InPlaneAngle>
    <OutOfPlaneAngle>1.26685621156291</OutOfPlaneAngle>
    <Matrix>
         204.941723967528   -10.6962683535125   -245.034331592577    129.427756176774
        -3.50276993105411   -319.385707286222    11.0677549525562   -366.274303809221
        -0.77695600052535 -0.0221090104666738   -0.62916656372048   -199.222854038543
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>234</GantryAngle>
    <SourceToIsocenterDistance>199.190983005625</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.65450849718747</SourceOffsetX>
    <SourceOffsetY>0.595491502812526</SourceOffsetY>
    <ProjectionOffsetX>2.19098300562505</ProjectionOffsetX>
    <ProjectionOffsetY>-2.30901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.90729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.25729490168752</OutOfPlaneAngle>
    <Matrix>
         191.731842804898   -10.5209275067723   -255.257770773292    117.376072965326
        -2.93087759099429   -319.191904008629    11.0097572504677   -388.362655791705
       -0.808822216660408 -0.0219421746117349  -0.587643737999353   -199.190983005625
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>237</GantryAngle>
    <SourceToIsocenterDistance>199.161329432055</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.186526713848</SourceToDetectorDistance>
    <SourceOffsetX>-2.7033683215379</SourceOffsetX>
    <SourceOffsetY>0.580664716027288</SourceOffsetY>
    <ProjectionOffsetX>2.16132943205458</ProjectionOffsetX>
    <ProjectionOffsetY>-2.4067366430758</ProjectionOffsetY>
    <InPlaneAngle>1.87797900707726</InPlaneAngle>
    <OutOfPlaneAngle>1.24839882961637</OutOfPlaneAngle>
    <Matrix>
         178.018106721836    -10.351607372877   -264.775569159722    105.980926910678
        -2.37275109053077   -319.004450583016    10.9313294260619   -409.634472332065
        -0.83847149801449 -0.0217869459812854  -0.544509757490301   -199.161329432055
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>240</GantryAngle>
    <SourceToIsocenterDistance>199.133974596216</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319</SourceToDetectorDistance>
    <SourceOffsetX>-2.75</SourceOffsetX>
    <SourceOffsetY>0.566987298107781</SourceOffsetY>
    <ProjectionOffsetX>2.13397459621556</ProjectionOffsetX>
    <ProjectionOffsetY>-2.5</ProjectionOffsetY>
    <InPlaneAngle>1.85</InPlaneAngle>
    <OutOfPlaneAngle>1.24019237886467</OutOfPlaneAngle>
    <Matrix>
         163.838550051377   -10.1901510162602   -273.565245503125    95.3152731713517
        -1.82837085583026   -318.825420446763    10.8358086013407   -429.872422611928
       -0.865822534390809 -0.0216437501702798  -0.499882873300978   -199.133974596216
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>243</GantryAngle>
    <SourceToIsocenterDistance>199.108993475812</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.824429495415</SourceToDetectorDistance>
    <SourceOffsetX>-2.79389262614624</SourceOffsetX>
    <SourceOffsetY>0.554496737905816</SourceOffsetY>
    <ProjectionOffsetX>2.10899347581163</ProjectionOffsetX>
    <ProjectionOffsetY>-2.58778525229247</ProjectionOffsetY>
    <InPlaneAngle>1.82366442431226</InPlaneAngle>
    <OutOfPlaneAngle>1.23269804274349</OutOfPlaneAngle>
    <Matrix>
         149.231925529774   -10.0383092314129   -281.606320748765    85.4474942848559
        -1.29719703452518   -318.656796875369    10.7263164304674   -448.869498165661
        -0.89080031772005 -0.0215129797854784  -0.453885432296089   -199.108993475812
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>246</GantryAngle>
    <SourceToIsocenterDistance>199.086454542357</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.661738787282</SourceToDetectorDistance>
    <SourceOffsetX>-2.83456530317943</SourceOffsetX>
    <SourceOffsetY>0.5432272711787</SourceOffsetY>
    <ProjectionOffsetX>2.0864545423574</ProjectionOffsetX>
    <ProjectionOffsetY>-2.66913060635886</ProjectionOffsetY>
    <InPlaneAngle>1.79926081809234</InPlaneAngle>
    <OutOfPlaneAngle>1.22593636270722</OutOfPlaneAngle>
    <Matrix>
         134.237605854079    -9.8977226364004    -288.88028742791    76.4408855632494
       -0.778216363408619   -318.500450524959    10.6056779489845    -466.43119376969
       -0.913336347938764 -0.0213949933683376  -0.406643541437276   -199.086454542357
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>249</GantryAngle>
    <SourceToIsocenterDistance>199.066419573503</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.513710349045</SourceToDetectorDistance>
    <SourceOffsetX>-2.8715724127387</SourceOffsetX>
    <SourceOffsetY>0.533209786751399</SourceOffsetY>
    <ProjectionOffsetX>2.0664195735028</ProjectionOffsetX>
    <ProjectionOffsetY>-2.74314482547739</ProjectionOffsetY>
    <InPlaneAngle>1.77705655235678</InPlaneAngle>
    <OutOfPlaneAngle>1.21992587205084</OutOfPlaneAngle>
    <Matrix>
         118.895496940143   -9.76990513982513   -295.370576066891    68.3532008663818
       -0.270001168249448   -318.358118140923    10.4763492209702   -482.377554336907
       -0.933368820995997  -0.021290114411359  -0.358286721803773   -199.066419573503
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>252</GantryAngle>
    <SourceToIsocenterDistance>199.048943483705</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.90450849718747</SourceOffsetX>
    <SourceOffsetY>0.524471741852423</SourceOffsetY>
    <ProjectionOffsetX>2.04894348370485</ProjectionOffsetX>
    <ProjectionOffsetY>-2.80901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.75729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.21468304511145</OutOfPlaneAngle>
    <Matrix>
          103.24596256971   -9.65622889916056   -301.062520789647    61.2362577629518
        0.229221076156837   -318.231382697538     10.340355528451   -496.545066772569
       -0.950842798473987 -0.0211986304705968  -0.308947553245415   -199.048943483705
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>255</GantryAngle>
    <SourceToIsocenterDistance>199.034074173711</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.267949192431</SourceToDetectorDistance>
    <SourceOffsetX>-2.93301270189222</SourceOffsetX>
    <SourceOffsetY>0.517037086855466</SourceOffsetY>
    <ProjectionOffsetX>2.03407417371093</ProjectionOffsetX>
    <ProjectionOffsetY>-2.86602540378444</ProjectionOffsetY>
    <InPlaneAngle>1.74019237886467</InPlaneAngle>
    <OutOfPlaneAngle>1.21022225211328</OutOfPlaneAngle>
    <Matrix>
          87.329759759223   -9.55791086754617   -305.943326182203    55.1356000394757
        0.721489438048654   -318.121655219156    10.1992415691814   -508.788377406404
       -0.965710358359466 -0.0211207923767588  -0.258761310644789   -199.034074173711
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>258</GantryAngle>
    <SourceToIsocenterDistance>199.021852399266</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.172909084715</SourceToDetectorDistance>
    <SourceOffsetX>-2.9567727288213</SourceOffsetX>
    <SourceOffsetY>0.510926199633097</SourceOffsetY>
    <ProjectionOffsetX>2.02185239926619</ProjectionOffsetX>
    <ProjectionOffsetY>-2.9135454576426</ProjectionOffsetY>
    <InPlaneAngle>1.72593636270722</InPlaneAngle>
    <OutOfPlaneAngle>1.20655571977986</OutOfPlaneAngle>
    <Matrix>
          71.187983849524   -9.47600100718232   -310.002037322254    50.0902147620836
         1.20902447662635   -318.030158515172    10.0540348214656   -518.981817454934
       -0.977930726553899 -0.0210568135470638  -0.207865592787764   -199.021852399266
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>261</GantryAngle>
    <SourceToIsocenterDistance>199.012311659405</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.09788696741</SourceToDetectorDistance>
    <SourceOffsetX>-2.97552825814758</SourceOffsetX>
    <SourceOffsetY>0.506155829702431</SourceOffsetY>
    <ProjectionOffsetX>2.01231165940486</ProjectionOffsetX>
    <ProjectionOffsetY>-2.95105651629515</ProjectionOffsetY>
    <InPlaneAngle>1.71468304511145</InPlaneAngle>
    <OutOfPlaneAngle>1.20369349782146</OutOfPlaneAngle>
    <Matrix>
         54.8620220139585   -9.41137223068064   -313.229514658899    46.1323006506049
         1.69413858929471   -317.957913038734    9.90522290659613   -527.020720969834
        -0.98747038876382  -0.021006869399744   -0.15639994486141   -199.012311659405
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>264</GantryAngle>
    <SourceToIsocenterDistance>199.005478104632</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.043704798532</SourceToDetectorDistance>
    <SourceOffsetX>-2.9890738003669</SourceOffsetX>
    <SourceOffsetY>0.502739052315863</SourceOffsetY>
    <ProjectionOffsetX>2.00547810463173</ProjectionOffsetX>
    <ProjectionOffsetY>-2.97814760073381</ProjectionOffsetY>
    <InPlaneAngle>1.70655571977986</InPlaneAngle>
    <OutOfPlaneAngle>1.20164343138952</OutOfPlaneAngle>
    <Matrix>
         38.3935136210607   -9.36471211723704   -315.618415162199    43.2870843877328
         2.17914398846112   -317.905725053423    9.75274543924261    -532.82252187274
       -0.994303182466175 -0.0209710968727965  -0.104505475615336   -199.005478104632
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>267</GantryAngle>
    <SourceToIsocenterDistance>199.001370465245</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.010956209263</SourceToDetectorDistance>
    <SourceOffsetX>-2.99726094768414</SourceOffsetX>
    <SourceOffsetY>0.500685232622713</SourceOffsetY>
    <ProjectionOffsetX>2.00137046524543</ProjectionOffsetX>
    <ProjectionOffsetY>-2.99452189536827</ProjectionOffsetY>
    <InPlaneAngle>1.70164343138952</InPlaneAngle>
    <OutOfPlaneAngle>1.20041113957363</OutOfPlaneAngle>
    <Matrix>
         21.8243156743783   -9.33651643826947   -317.163180856914    41.5726816418937
         2.66626057220002   -317.874177263165    9.59600051190839   -536.327618943894
       -0.998410368697996 -0.0209495940483046 -0.0523244702366248   -199.001370465245
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>270</GantryAngle>
    <SourceToIsocenterDistance>199</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318</SourceToDetectorDistance>
    <SourceOffsetX>-3</SourceOffsetX>
    <SourceOffsetY>0.5</SourceOffsetY>
    <ProjectionOffsetX>2</ProjectionOffsetX>
    <ProjectionOffsetY>-3</ProjectionOffsetY>
    <InPlaneAngle>1.7</InPlaneAngle>
    <OutOfPlaneAngle>1.2</OutOfPlaneAngle>
    <Matrix>
         5.19647139229192   -9.32708451702209   -317.860035517964                  41
           3.157525935794   -317.863622029081    9.43386561906522              -537.5
       -0.999780683474845  -0.020942419883357 -1.83656732080023e-16                -199
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>273</GantryAngle>
    <SourceToIsocenterDistance>199.001370465245</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.010956209263</SourceToDetectorDistance>
    <SourceOffsetX>-2.99726094768414</SourceOffsetX>
    <SourceOffsetY>0.500685232622713</SourceOffsetY>
    <ProjectionOffsetX>2.00137046524543</ProjectionOffsetX>
    <ProjectionOffsetY>-2.99452189536827</ProjectionOffsetY>
    <InPlaneAngle>1.70164343138952</InPlaneAngle>
    <OutOfPlaneAngle>1.20041113957363</OutOfPlaneAngle>
    <Matrix>
         -11.447820110456   -9.33651643826947   -317.706989946159    41.5726816418937
         3.65470970483546   -317.874177263165    9.26473249677485   -536.327618943894
       -0.998410368697996 -0.0209495940483046  0.0523244702366245   -199.001370465245
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>276</GantryAngle>
    <SourceToIsocenterDistance>199.005478104632</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.043704798532</SourceToDetectorDistance>
    <SourceOffsetX>-2.9890738003669</SourceOffsetX>
    <SourceOffsetY>0.502739052315863</SourceOffsetY>
    <ProjectionOffsetX>2.00547810463173</ProjectionOffsetX>
    <ProjectionOffsetY>-2.97814760073381</ProjectionOffsetY>
    <InPlaneAngle>1.70655571977986</InPlaneAngle>
    <OutOfPlaneAngle>1.20164343138952</OutOfPlaneAngle>
    <Matrix>
        -28.0662351174129   -9.36471211723704   -316.703855871701    43.2870843877329
         4.15923425835486   -317.905725053422    9.08655504078642    -532.82252187274
       -0.994303182466175 -0.0209710968727965   0.104505475615335   -199.005478104632
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>279</GantryAngle>
    <SourceToIsocenterDistance>199.012311659405</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.09788696741</SourceToDetectorDistance>
    <SourceOffsetX>-2.97552825814758</SourceOffsetX>
    <SourceOffsetY>0.506155829702431</SourceOffsetY>
    <ProjectionOffsetX>2.01231165940486</ProjectionOffsetX>
    <ProjectionOffsetY>-2.95105651629515</ProjectionOffsetY>
    <InPlaneAngle>1.71468304511145</InPlaneAngle>
    <OutOfPlaneAngle>1.20369349782146</OutOfPlaneAngle>
    <Matrix>
        -44.6163596359132   -9.41137223068064     -314.8522681604    46.1323006506049
         4.67210375606603   -317.957913038734    8.89690917575581   -527.020720969834
        -0.98747038876382  -0.021006869399744    0.15639994486141   -199.012311659405
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>282</GantryAngle>
    <SourceToIsocenterDistance>199.021852399266</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.172909084715</SourceToDetectorDistance>
    <SourceOffsetX>-2.9567727288213</SourceOffsetX>
    <SourceOffsetY>0.510926199633097</SourceOffsetY>
    <ProjectionOffsetX>2.02185239926619</ProjectionOffsetX>
    <ProjectionOffsetY>-2.9135454576426</ProjectionOffsetY>
    <InPlaneAngle>1.72593636270722</InPlaneAngle>
    <OutOfPlaneAngle>1.20655571977986</OutOfPlaneAngle>
    <Matrix>
         -61.055728722645   -9.47600100718232   -312.155714633987    50.0902147620836
         5.19384319145084   -318.030158515172    8.69306328511095   -518.981817454934
       -0.977930726553899 -0.0210568135470638   0.207865592787763   -199.021852399266
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>285</GantryAngle>
    <SourceToIsocenterDistance>199.034074173711</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.267949192431</SourceToDetectorDistance>
    <SourceOffsetX>-2.93301270189222</SourceOffsetX>
    <SourceOffsetY>0.517037086855466</SourceOffsetY>
    <ProjectionOffsetX>2.03407417371093</ProjectionOffsetX>
    <ProjectionOffsetY>-2.86602540378444</ProjectionOffsetY>
    <InPlaneAngle>1.74019237886467</InPlaneAngle>
    <OutOfPlaneAngle>1.21022225211328</OutOfPlaneAngle>
    <Matrix>
        -77.3418726332225   -9.55791086754617   -308.619572471708    55.1356000394757
           5.724448966503   -318.121655219156    8.47205757922104   -508.788377406404
       -0.965710358359466 -0.0211207923767588   0.258761310644789   -199.034074173711
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>288</GantryAngle>
    <SourceToIsocenterDistance>199.048943483705</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.90450849718747</SourceOffsetX>
    <SourceOffsetY>0.524471741852423</SourceOffsetY>
    <ProjectionOffsetX>2.04894348370485</ProjectionOffsetX>
    <ProjectionOffsetY>-2.80901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.75729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.21468304511145</OutOfPlaneAngle>
    <Matrix>
        -93.4323714186558   -9.65622889916056   -304.251149845402    61.2362577629518
         6.26335222916421   -318.231382697538    8.23079058231617   -496.545066772569
       -0.950842798473987 -0.0211986304705968   0.308947553245414   -199.048943483705
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>291</GantryAngle>
    <SourceToIsocenterDistance>199.066419573503</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.513710349045</SourceToDetectorDistance>
    <SourceOffsetX>-2.8715724127387</SourceOffsetX>
    <SourceOffsetY>0.533209786751399</SourceOffsetY>
    <ProjectionOffsetX>2.0664195735028</ProjectionOffsetX>
    <ProjectionOffsetY>-2.74314482547739</ProjectionOffsetY>
    <InPlaneAngle>1.77705655235678</InPlaneAngle>
    <OutOfPlaneAngle>1.21992587205084</OutOfPlaneAngle>
    <Matrix>
        -109.284919340573   -9.76990513982513   -299.059731163283    68.3532008663818
         6.80939593559753   -318.358118140923     7.9661107588865   -482.377554336907
       -0.933368820995997  -0.021290114411359   0.358286721803772   -199.066419573503
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>294</GantryAngle>
    <SourceToIsocenterDistance>199.086454542357</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.661738787282</SourceToDetectorDistance>
    <SourceOffsetX>-2.83456530317943</SourceOffsetX>
    <SourceOffsetY>0.543227271178699</SourceOffsetY>
    <ProjectionOffsetX>2.0864545423574</ProjectionOffsetX>
    <ProjectionOffsetY>-2.66913060635886</ProjectionOffsetY>
    <InPlaneAngle>1.79926081809234</InPlaneAngle>
    <OutOfPlaneAngle>1.22593636270722</OutOfPlaneAngle>
    <Matrix>
        -124.857400183172    -9.8977226364004   -293.056624066692    76.4408855632494
         7.36082630134154   -318.500450524959    7.67491118041973    -466.43119376969
       -0.913336347938764 -0.0213949933683376   0.406643541437275   -199.086454542357
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>297</GantryAngle>
    <SourceToIsocenterDistance>199.108993475812</SourceToIsocenterDistance>
    <SourceToDetectorDistance>318.824429495415</SourceToDetectorDistance>
    <SourceOffsetX>-2.79389262614624</SourceOffsetX>
    <SourceOffsetY>0.554496737905816</SourceOffsetY>
    <ProjectionOffsetX>2.10899347581163</ProjectionOffsetX>
    <ProjectionOffsetY>-2.58778525229247</ProjectionOffsetY>
    <InPlaneAngle>1.82366442431226</InPlaneAngle>
    <OutOfPlaneAngle>1.23269804274349</OutOfPlaneAngle>
    <Matrix>
        -140.107974211543   -10.0383092314129   -286.255206145352    85.4474942848559
         7.91529899307994   -318.656796875369    7.35422505523484   -448.869498165661
        -0.89080031772005 -0.0215129797854784   0.453885432296088   -199.108993475812
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>300</GantryAngle>
    <SourceToIsocenterDistance>199.133974596216</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319</SourceToDetectorDistance>
    <SourceOffsetX>-2.75</SourceOffsetX>
    <SourceOffsetY>0.566987298107781</SourceOffsetY>
    <ProjectionOffsetX>2.13397459621556</ProjectionOffsetX>
    <ProjectionOffsetY>-2.5</ProjectionOffsetY>
    <InPlaneAngle>1.85</InPlaneAngle>
    <OutOfPlaneAngle>1.24019237886467</OutOfPlaneAngle>
    <Matrix>
        -154.995177172544   -10.1901510162602   -278.670969215263    95.3152731713518
         8.46990009139181   -318.825420446763    7.00131990935842   -429.872422611929
        -0.86582253439081 -0.0216437501702798   0.499882873300978   -199.133974596216
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>303</GantryAngle>
    <SourceToIsocenterDistance>199.161329432055</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.186526713848</SourceToDetectorDistance>
    <SourceOffsetX>-2.7033683215379</SourceOffsetX>
    <SourceOffsetY>0.580664716027288</SourceOffsetY>
    <ProjectionOffsetX>2.16132943205458</ProjectionOffsetX>
    <ProjectionOffsetY>-2.4067366430758</ProjectionOffsetY>
    <InPlaneAngle>1.87797900707726</InPlaneAngle>
    <OutOfPlaneAngle>1.24839882961637</OutOfPlaneAngle>
    <Matrix>
        -169.478031365849    -10.351607372877   -270.321558942379    105.980926910678
         9.02118152975683   -319.004450583016    6.61378821598306   -409.634472332065
        -0.83847149801449 -0.0217869459812854   0.544509757490301   -199.161329432055
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>306</GantryAngle>
    <SourceToIsocenterDistance>199.190983005625</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.38196601125</SourceToDetectorDistance>
    <SourceOffsetX>-2.65450849718747</SourceOffsetX>
    <SourceOffsetY>0.595491502812526</SourceOffsetY>
    <ProjectionOffsetX>2.19098300562505</ProjectionOffsetX>
    <ProjectionOffsetY>-2.30901699437495</ProjectionOffsetY>
    <InPlaneAngle>1.90729490168752</InPlaneAngle>
    <OutOfPlaneAngle>1.25729490168752</OutOfPlaneAngle>
    <Matrix>
        -183.516168439374   -10.5209275067723   -261.226807596088    117.376072965326
         9.56521039183516   -319.191904008629    6.18963232571588   -388.362655791705
       -0.808822216660408 -0.0219421746117349   0.587643737999353   -199.190983005625
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>309</GantryAngle>
    <SourceToIsocenterDistance>199.222854038543</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.584176618364</SourceToDetectorDistance>
    <SourceOffsetX>-2.60395584540888</SourceOffsetX>
    <SourceOffsetY>0.611427019271515</SourceOffsetY>
    <ProjectionOffsetX>2.22285403854303</ProjectionOffsetX>
    <ProjectionOffsetY>-2.20791169081776</ProjectionOffsetY>
    <InPlaneAngle>1.93762649275467</InPlaneAngle>
    <OutOfPlaneAngle>1.26685621156291</OutOfPlaneAngle>
    <Matrix>
        -197.069963195496   -10.6962683535125   -251.408757778899    129.427756176774
         10.0976311334414   -319.385707286222    5.72734164972567   -366.274303809222
        -0.77695600052535 -0.0221090104666738    0.62916656372048   -199.222854038543
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>312</GantryAngle>
    <SourceToIsocenterDistance>199.256855174523</SourceToIsocenterDistance>
    <SourceToDetectorDistance>319.790943073465</SourceToDetectorDistance>
    <SourceOffsetX>-2.55226423163383</SourceOffsetX>
    <SourceOffsetY>0.628427587261303</SourceOffsetY>
    <ProjectionOffsetX>2.25685517452261</ProjectionOffsetX>
    <ProjectionOffsetY>-2.10452846326765</ProjectionOffsetY>
    <InPlaneAngle>1.9686414610197</InPlaneAngle>
    <OutOfPlaneAngle>1.27705655235678</OutOfPlaneAngle>
    <Matrix>
         -210.10067734222   -10.8757137184352   -240.891675100518    142.059023422645
         10.6137394937494   -319.583720165178     5.2259601925713    -343.59477717491
       -0.742960238746865 -0.0222869961305663   0.668964403720166   -199.256855174523
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>315</GantryAngle>
    <SourceToIsocenterDistance>199.292893218813</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320</SourceToDetectorDistance>
    <SourceOffsetX>-2.5</SourceOffsetX>
    <SourceOffsetY>0.646446609406726</SourceOffsetY>
    <ProjectionOffsetX>2.29289321881345</ProjectionOffsetX>
    <ProjectionOffsetY>-2</ProjectionOffsetY>
    <InPlaneAngle>2</InPlaneAngle>
    <OutOfPlaneAngle>1.28786796564404</OutOfPlaneAngle>
    <Matrix>
        -222.570611796288   -11.0572944862141   -229.702047941846    155.189556466164
          11.108566578383   -319.783759540608    4.68514271975199   -320.555086527633
       -0.706928159519681 -0.0224756436222049   0.706928159519681   -199.292893218813
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>318</GantryAngle>
    <SourceToIsocenterDistance>199.330869393641</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.209056926535</SourceToDetectorDistance>
    <SourceOffsetX>-2.44773576836617</SourceOffsetX>
    <SourceOffsetY>0.665434696820571</SourceOffsetY>
    <ProjectionOffsetX>2.33086939364114</ProjectionOffsetX>
    <ProjectionOffsetY>-1.89547153673235</ProjectionOffsetY>
    <InPlaneAngle>2.0313585389803</InPlaneAngle>
    <OutOfPlaneAngle>1.29926081809234</OutOfPlaneAngle>
    <Matrix>
        -234.443265851638   -11.2390097135235    -217.86857268214    168.736359437979
         11.5769713415883   -319.983623740092      4.105198074816   -297.389449254588
       -0.668958574172975 -0.0226744357334717   0.742953764378799   -199.330869393641
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>321</GantryAngle>
    <SourceToIsocenterDistance>199.37067960895</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.415823381636</SourceToDetectorDistance>
    <SourceOffsetX>-2.39604415459112</SourceOffsetX>
    <SourceOffsetY>0.685339804475081</SourceOffsetY>
    <ProjectionOffsetX>2.37067960895016</ProjectionOffsetX>
    <ProjectionOffsetY>-1.79208830918224</ProjectionOffsetY>
    <InPlaneAngle>2.06237350724533</InPlaneAngle>
    <OutOfPlaneAngle>1.31120388268505</OutOfPlaneAngle>
    <Matrix>
        -245.683501274091   -11.4188483952617   -205.422123034008    182.614495593289
         12.0137394720778   -320.181116857862    3.48711842917667   -274.332808955088
       -0.629155605910878 -0.0228828274482731   0.776942468757429    -199.37067960895
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>324</GantryAngle>
    <SourceToIsocenterDistance>199.412214747708</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.34549150281253</SourceOffsetX>
    <SourceOffsetY>0.706107373853763</SourceOffsetY>
    <ProjectionOffsetX>2.41221474770753</ProjectionOffsetX>
    <ProjectionOffsetY>-1.69098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.09270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.32366442431226</OutOfPlaneAngle>
    <Matrix>
        -256.257709177798   -11.5948116733975   -192.395702438445    196.737866166144
         12.4136865036682   -320.374072862123    2.83259355052445   -251.618343532341
       -0.587628403961348 -0.0231002474377513    0.80880111116773   -199.412214747708
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>327</GantryAngle>
    <SourceToIsocenterDistance>199.455360964985</SourceToIsocenterDistance>
    <SourceToDetectorDistance>320.813473286152</SourceToDetectorDistance>
    <SourceOffsetX>-2.2966316784621</SourceOffsetX>
    <SourceOffsetY>0.727680482492487</SourceOffsetY>
    <ProjectionOffsetX>2.45536096498497</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5932633569242</ProjectionOffsetY>
    <InPlaneAngle>2.12202099292274</InPlaneAngle>
    <OutOfPlaneAngle>1.33660828949549</OutOfPlaneAngle>
    <Matrix>
        -266.133977385473    -11.764935238359   -178.824378807347    211.020022375259
         12.7717628334162   -320.560379210513    2.14400950766493   -229.474988239356
       -0.544490843919361 -0.0233260996276615   0.838442373669259   -199.455360964985
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>330</GantryAngle>
    <SourceToIsocenterDistance>199.5</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321</SourceToDetectorDistance>
    <SourceOffsetX>-2.25</SourceOffsetX>
    <SourceOffsetY>0.75</SourceOffsetY>
    <ProjectionOffsetX>2.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1.5</ProjectionOffsetY>
    <InPlaneAngle>2.15</InPlaneAngle>
    <OutOfPlaneAngle>1.35</OutOfPlaneAngle>
    <Matrix>
        -275.282255875927   -11.9273116568177   -164.745201254853             225.375
         13.0831582419072   -320.737999721079     1.4244315843874            -208.125
       -0.499861215109001 -0.0235597648336102   0.865785021301904              -199.5
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>333</GantryAngle>
    <SourceToIsocenterDistance>199.54600950026</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.175570504585</SourceToDetectorDistance>
    <SourceOffsetX>-2.20610737385376</SourceOffsetX>
    <SourceOffsetY>0.773004750130227</SourceOffsetY>
    <ProjectionOffsetX>2.54600950026045</ProjectionOffsetX>
    <ProjectionOffsetY>-1.41221474770753</ProjectionOffsetY>
    <InPlaneAngle>2.17633557568774</InPlaneAngle>
    <OutOfPlaneAngle>1.36380285007814</OutOfPlaneAngle>
    <Matrix>
          -283.6745178805   -12.0801123475139   -150.197098822408    239.718164516489
         13.3434034771239    -320.90499646102   0.677571545101551   -187.781589049857
       -0.453861895825465 -0.0238006024596559   0.890754124795542    -199.54600950026
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>336</GantryAngle>
    <SourceToIsocenterDistance>199.593263356924</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.338261212718</SourceToDetectorDistance>
    <SourceOffsetX>-2.16543469682057</SourceOffsetX>
    <SourceOffsetY>0.7966316784621</SourceOffsetY>
    <ProjectionOffsetX>2.5932633569242</ProjectionOffsetX>
    <ProjectionOffsetY>-1.33086939364114</ProjectionOffsetY>
    <InPlaneAngle>2.20073918190766</InPlaneAngle>
    <OutOfPlaneAngle>1.37797900707726</OutOfPlaneAngle>
    <Matrix>
         -291.28491420467   -12.2216089191148   -135.220761566358    253.967053631152
         13.5484664882527   -321.059550432457 -0.0922602279971532   -168.646643392461
       -0.406619017352102  -0.024047952255605   0.913281265941617   -199.593263356924
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>339</GantryAngle>
    <SourceToIsocenterDistance>199.641632050455</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.486289650955</SourceToDetectorDistance>
    <SourceOffsetX>-2.1284275872613</SourceOffsetX>
    <SourceOffsetY>0.82081602522735</SourceOffsetY>
    <ProjectionOffsetX>2.6416320504547</ProjectionOffsetX>
    <ProjectionOffsetY>-1.25685517452261</ProjectionOffsetY>
    <InPlaneAngle>2.22294344764322</InPlaneAngle>
    <OutOfPlaneAngle>1.39248961513641</OutOfPlaneAngle>
    <Matrix>
         -298.08991842105   -12.3501935815696   -119.858504732515    268.042203232253
         13.6948409808426   -321.199980853035  -0.880216831857579   -150.908570745922
       -0.358262117679081 -0.0243011361281686   0.933304725059817   -199.641632050455
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>342</GantryAngle>
    <SourceToIsocenterDistance>199.690983005625</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.61803398875</SourceToDetectorDistance>
    <SourceOffsetX>-2.09549150281253</SourceOffsetX>
    <SourceOffsetY>0.845491502812526</SourceOffsetY>
    <ProjectionOffsetX>2.69098300562505</ProjectionOffsetX>
    <ProjectionOffsetY>-1.19098300562505</ProjectionOffsetY>
    <InPlaneAngle>2.24270509831248</InPlaneAngle>
    <OutOfPlaneAngle>1.40729490168752</OutOfPlaneAngle>
    <Matrix>
        -304.068460702428   -12.4643983454522   -104.154117081134     281.86794234657
         13.7796251102994   -321.324762848946   -1.68098991689358   -134.740281567039
       -0.308923785879359 -0.0245594600010012   0.950769650042755   -199.690983005625
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>345</GantryAngle>
    <SourceToIsocenterDistance>199.741180954897</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.732050807569</SourceToDetectorDistance>
    <SourceOffsetX>-2.06698729810778</SourceOffsetX>
    <SourceOffsetY>0.87059047744874</SourceOffsetY>
    <ProjectionOffsetX>2.74118095489748</ProjectionOffsetX>
    <ProjectionOffsetY>-1.13397459621556</ProjectionOffsetY>
    <InPlaneAngle>2.25980762113533</InPlaneAngle>
    <OutOfPlaneAngle>1.42235428646924</OutOfPlaneAngle>
    <Matrix>
        -309.202048234563    -12.562912732636   -88.1526947405266    295.373142671705
          13.800588335406   -321.432543398407   -2.48889614212763   -120.297335391525
        -0.25873929812383 -0.0248222157185038   0.965628206512844   -199.741180954897
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>348</GantryAngle>
    <SourceToIsocenterDistance>199.792088309182</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.827090915285</SourceToDetectorDistance>
    <SourceOffsetX>-2.0432272711787</SourceOffsetX>
    <SourceOffsetY>0.89604415459112</SourceOffsetY>
    <ProjectionOffsetX>2.79208830918224</ProjectionOffsetX>
    <ProjectionOffsetY>-1.0864545423574</ProjectionOffsetY>
    <InPlaneAngle>2.27406363729278</InPlaneAngle>
    <OutOfPlaneAngle>1.43762649275467</OutOfPlaneAngle>
    <Matrix>
        -313.474870363275   -12.6445997363925   -71.9004622515821     308.49190867202
         13.7562247141816   -321.522155384469    -3.2979731073248   -107.716271129871
       -0.207846246341053 -0.0250886829881578   0.977839708678193   -199.792088309182
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>351</GantryAngle>
    <SourceToIsocenterDistance>199.84356553496</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.90211303259</SourceToDetectorDistance>
    <SourceOffsetX>-2.02447174185242</SourceOffsetX>
    <SourceOffsetY>0.921782767479884</SourceOffsetY>
    <ProjectionOffsetX>2.84356553495977</ProjectionOffsetX>
    <ProjectionOffsetY>-1.04894348370485</ProjectionOffsetY>
    <InPlaneAngle>2.28531695488855</InPlaneAngle>
    <OutOfPlaneAngle>1.45306966048793</OutOfPlaneAngle>
    <Matrix>
        -316.873886883246   -12.7085097895561   -55.4445827128994    321.164195078181
         13.6457912357942   -321.592629636859   -4.10208259333239   -97.1131401212978
       -0.156384160547552 -0.0253581313560454   0.987370730528289    -199.84356553496
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>354</GantryAngle>
    <SourceToIsocenterDistance>199.895471536732</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.956295201468</SourceToDetectorDistance>
    <SourceOffsetX>-2.0109261996331</SourceOffsetX>
    <SourceOffsetY>0.947735768366173</SourceOffsetY>
    <ProjectionOffsetX>2.89547153673235</ProjectionOffsetX>
    <ProjectionOffsetY>-1.02185239926619</ProjectionOffsetY>
    <InPlaneAngle>2.29344428022014</InPlaneAngle>
    <OutOfPlaneAngle>1.4686414610197</OutOfPlaneAngle>
    <Matrix>
        -319.388898160673   -12.7538925254455   -38.8329591424962    333.336339900088
          13.469330137454   -321.643204863253   -4.89501872811774   -88.5822586889514
       -0.104494125892344 -0.0256298222101244    0.99419519706518   -199.895471536732
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>357</GantryAngle>
    <SourceToIsocenterDistance>199.947664043757</SourceToIsocenterDistance>
    <SourceToDetectorDistance>321.989043790737</SourceToDetectorDistance>
    <SourceOffsetX>-2.00273905231586</SourceOffsetX>
    <SourceOffsetY>0.973832021878528</SourceOffsetY>
    <ProjectionOffsetX>2.94766404375706</ProjectionOffsetX>
    <ProjectionOffsetY>-1.00547810463173</ProjectionOffsetY>
    <InPlaneAngle>2.29835656861048</InPlaneAngle>
    <OutOfPlaneAngle>1.48429921312712</OutOfPlaneAngle>
    <Matrix>
        -321.012596091735   -12.7802061473031    -22.114029333509    344.961502717212
         13.2276745455422   -321.673335390621   -5.67061854123502   -82.1951946764119
      -0.0523183954739886 -0.0259030108057503   0.998294455321788   -199.947664043757
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
