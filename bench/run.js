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

/** These run on each of some major versions of Node, or on those in NODE_MAJORS. */
const MAJORS = { values: '20 24', growth: '20 24', sockets: '20 24', programs: '20 26', tools: '20 26' };
const nodeOf = (major) =>
  `${execFileSync('bash', ['../scripts/node-folder.sh', major], { cwd: folder, encoding: 'utf8' }).trim()}/node`;

for (const benchmark of name ? [name] : all.toSorted((a, b) => (b === 'values') - (a === 'values'))) {
  const majors = MAJORS[benchmark] && (process.env.NODE_MAJORS ?? MAJORS[benchmark]).split(' ');
  for (const node of majors?.map(nodeOf) ?? [process.execPath]) {
    execFileSync(node, [`${benchmark}.js`, ...words], { cwd: folder, stdio: 'inherit' });
  }
}
