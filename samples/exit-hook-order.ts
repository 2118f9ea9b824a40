// Nothing shuts this worker down. When the parent runs out of work, the child ends first.
import { spawn } from 'forkline';

process.on('exit', () => console.log("the parent's exit hook"));
await spawn({}, { init: () => process.on('exit', () => console.log("the child's exit hook")) });
console.log('the parent has nothing left to do');
