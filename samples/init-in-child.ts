// `init` sets the object up in the child. If it throws, `spawn` rejects with that error.
import { readFile } from 'node:fs/promises';
import { spawn } from 'forkline';

class Manifest {
  data = { name: '' };
  constructor(readonly file: string) {}
  async load() {
    this.data = JSON.parse(await readFile(new URL(this.file, import.meta.url), 'utf8'));
  }
}
const init = (manifest: Manifest) => manifest.load();

const worker = await spawn(new Manifest('../package.json'), { init });
console.log(`loaded in the child: ${await worker.object.data.name}`);
await worker.shutdown();

try {
  await spawn(new Manifest('missing.json'), { init });
} catch (error) {
  console.log(`seen in the parent: ${(error as NodeJS.ErrnoException).code}`);
}
