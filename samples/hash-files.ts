// Hashes the files of a folder in parallel, with a progress line. Usage: npx tsx samples/hash-files.ts [folder]
import { createHash } from 'node:crypto';
import { createReadStream, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pool } from 'forkline';

class Hasher {
  async sha256(path: string) {
    const hash = createHash('sha256');
    try {
      for await (const chunk of createReadStream(path)) hash.update(chunk);
      return `${hash.digest('hex')}  ${path}`;
    } catch (error) {
      // An item that throws would end the loop.
      return `Skipped ${path}: ${(error as NodeJS.ErrnoException).code}`;
    }
  }
}

const folder = process.argv[2] ?? fileURLToPath(new URL('lib', import.meta.url));
let paths: string[];
try {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  paths = files.map((file) => join(file.parentPath, file.name)).sort();
} catch (error) {
  console.error(
    `Cannot read ${folder}: ${(error as NodeJS.ErrnoException).code}.\nUsage: npx tsx samples/hash-files.ts [folder]`,
  );
  process.exit(1);
}

const hashers = await pool(Hasher);
const show = (text: string) => process.stderr.isTTY && process.stderr.write(`\r\x1b[K${text}`);
const lines: string[] = [];
const hashes = hashers.map('sha256', paths, {
  onProgress: ({ completed, total }) => show(`${completed} of ${total} files`),
});
for await (const line of hashes) lines.push(line);
show('');
console.log([...lines, `Files: ${lines.length}`].join('\n'));
await hashers.shutdown();
