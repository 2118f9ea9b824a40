// One worker holds an array. Another uses it, and calls it directly, not through the parent.
import { spawn } from 'forkline';

const holder = await spawn(() => ['holder']);
const writer = await spawn(() => ({ append: (word: string) => holder.object.push(word) }));

await writer.object.append('writer');
await holder.object.push('parent');
console.log(`the array has entries from: ${await holder.object.join(', ')}`);

await writer.shutdown();
await holder.shutdown();
