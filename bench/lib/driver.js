// Runs one contender on one workload in its own process, away from other contenders' garbage and compiled code.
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
