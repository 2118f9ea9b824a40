// SIGKILL gives the parent no chance to clean up. The child still runs its exit hook, and ends.
import { spawn } from 'forkline';

const init = () => {
  setInterval(() => {}, 1000);
  process.on('exit', () => console.log("the child's exit hook"));
};
await spawn({}, { init });
process.stdout.write('the parent kills itself\n', () => process.kill(process.pid, 'SIGKILL'));
