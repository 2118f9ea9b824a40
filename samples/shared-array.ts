// One worker holds an array. Another is given it in `args`, and calls it directly, not through the parent.
import { type Remote, spawn } from 'forkline';

class Writer {
  constructor(readonly array: Remote<string[]>) {}
  append(word: string) {
    return this.array.push(word);
  }
}

const holder = await spawn(() => ['holder']);
const writer = await spawn(Writer, { args: [holder.object] });

await writer.object.append('writer');
await holder.object.push('parent');
console.log(`the array has entries from: ${await holder.object.join(', ')}`);

await writer.shutdown();
await holder.shutdown();
