// One contender on one workload, in a process of its own, so that no other's garbage or compiled code touches it.
import { CONTENDERS } from './contenders.js';
import { WORKLOADS } from './workloads.js';

const [name, workload, parameter] = JSON.parse(process.argv[2]);
const contender = CONTENDERS[name];
const { measure, close } = await WORKLOADS[workload](await contender.load(contender), parameter);
process.on('message', async () => process.send(await measure()));
process.once('disconnect', async () => {
  await close();
  process.exit();
});
process.send('ready');
