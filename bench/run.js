// npm run bench [-- <benchmark> [arguments]] [--write]: runs one file of this folder, or all of them in turn.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('.', import.meta.url));
const all = readdirSync(folder).flatMap((file) => (file.endsWith('.js') && file !== 'run.js' ? file.slice(0, -3) : []));
const words = process.argv.slice(2);
const name = words[0]?.startsWith('--') ? undefined : words.shift();
if (name !== undefined && !all.includes(name))
  throw new Error(`There is no benchmark "${name}". Choose from: ${all.join(', ')}.`);

for (const benchmark of name ? [name] : all.toSorted((a, b) => (b === 'peers') - (a === 'peers'))) {
  execFileSync(process.execPath, [`${benchmark}.js`, ...words], { cwd: folder, stdio: 'inherit' });
}
