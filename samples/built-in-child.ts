// A class is constructed in the child, so what its constructor opens or allocates never touches the parent.
import { spawn } from 'forkline';

class Witness {
  builtIn = process.pid;
}

const worker = await spawn(Witness);
console.log(`parent: ${process.pid}`);
console.log(`built in: ${await worker.object.builtIn}`);
await worker.shutdown();
