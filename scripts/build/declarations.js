import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Writes the declarations that these files of src/ reach to dist/types. */
export function buildDeclarations(entries) {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
  const reached = new Set(entries.map((path) => join('dist/types', `${path}.d.ts`)));
  for (const file of reached) {
    for (const [, target] of readFileSync(file, 'utf8').matchAll(/(?:from |import ?\(?)['"](\.[^'"]+)\.js['"]/g))
      reached.add(join(dirname(file), `${target}.d.ts`));
  }
  const prune = (folder) => {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) prune(path);
      else if (!reached.has(path)) rmSync(path);
    }
    if (readdirSync(folder).length === 0) rmdirSync(folder);
  };
  prune('dist/types');
  // One set of declarations serves both kinds of module, so that a type is the same type in both.
  writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
}
