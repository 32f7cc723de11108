import os,json
P=dict(rho=.5,tau=2.5,gamma=.25,floor=1e-2,kappa=.5,r0=.2,batch=1.,grow=.06,infl=1.,fits=2,drift=0,line=1e-2,nu=4,low=1,thk=0.,jump=4,rmax=3.,vt=1,tb=1.)
P.update(json.loads(os.environ.get('TUNE','{}')))
