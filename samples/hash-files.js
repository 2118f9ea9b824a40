// Hashes the files of a folder in parallel, with a progress line. Usage: node samples/hash-files.js [folder]
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pool } from 'forkline';

class Hasher {
  async sha256(path) {
    const hash = require('node:crypto').createHash('sha256');
    try {
      for await (const chunk of require('node:fs').createReadStream(path)) hash.update(chunk);
      return `${hash.digest('hex')}  ${path}`;
    } catch (error) {
      // An item that throws would end the loop.
      return `Skipped ${path}: ${error.code}`;
    }
  }
}

const folder = process.argv[2] ?? fileURLToPath(new URL('lib', import.meta.url));
let paths;
try {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  paths = files.map((file) => join(file.parentPath, file.name)).sort();
} catch (error) {
  console.error(`Cannot read ${folder}: ${error.code}.\nUsage: node samples/hash-files.js [folder]`);
  process.exit(1);
}

const hashers = await pool(Hasher);
const show = (text) => process.stderr.isTTY && process.stderr.write(`\r\x1b[K${text}`);
const onProgress = ({ completed, total }) => show(`${completed} of ${total} files`);
const lines = [];
for await (const line of hashers.map('sha256', paths, { onProgress })) lines.push(line);
show('');
console.log([...lines, `Files: ${lines.length}`].join('\n'));
await hashers.shutdown();
