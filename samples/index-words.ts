// Indexes the words of a folder's files in a child, and queries the index. Only the answers come to the parent.
//   npm start -- [folder] [words...]
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { spawn } from 'forkline';
import { WordIndex } from './lib/word-index.js';

const USAGE = 'Usage: npm start -- [folder] [words...]';
const PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such folder',
  ENOTDIR: 'it is not a folder',
  EACCES: 'permission denied',
};

const [given = fileURLToPath(new URL('..', import.meta.url)), ...words] = process.argv.slice(2);
// npm runs a script in the package's folder, and notes where the command was typed.
const folder = resolve((process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) || '.', given);

const worker = await spawn(() => new WordIndex());
try {
  const summary = await worker.object.addFolder(folder);
  console.log(
    `Indexed ${folder} in process ${worker.pid}. Files: ${summary.files}. Different words: ${summary.words}.`,
  );
  for (const { path, problem } of summary.skipped) console.error(`Skipped ${path}: ${problem}`);

  const entries = words.length > 0 ? await worker.object.search(words.join(' ')) : await worker.object.commonest(10);
  for (const { name, count, files } of entries) {
    const places = files.slice(0, 3).map((file) => `${file.name} (${file.count})`);
    if (files.length > 3) places.push(`and ${files.length - 3} more`);
    console.log(count === 0 ? `${name}: not found` : `${name}: ${count} in ${places.join(', ')}`);
  }
  if (words.length > 0 && entries.length === 0) console.error('The query has no letters or digits to look for.');
} catch (error) {
  const problem = PROBLEMS[(error as NodeJS.ErrnoException).code ?? ''];
  if (!problem) throw error;
  console.error(`Cannot index ${folder}: ${problem}.\n${USAGE}`);
  process.exitCode = 1;
} finally {
  await worker.shutdown();
}
