// Builds dist/: the library as ES modules, the child's program as scripts, and the declarations.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const common = { bundle: true, platform: 'node', target: 'node20.19', packages: 'external', outdir: 'dist' };
await build({
  ...common,
  format: 'esm',
  splitting: true,
  entryPoints: {
    index: 'src/index.ts',
    cli: 'src/cli/main.ts',
    space: 'src/space/index.ts',
    cluster: 'src/cluster/index.ts',
    'forkline-space-owner': 'src/space/owner/main.ts',
  },
});
await build({ ...common, format: 'esm', entryPoints: { 'forkline-thread': 'src/child/thread.ts' } });
const script = { ...common, format: 'cjs', outExtension: { '.js': '.cjs' } };
await build({ ...script, entryPoints: { 'forkline-child': 'src/child/boot.ts' } });
await build({
  ...script,
  entryPoints: { 'forkline-host': 'src/child/main.ts' },
  minify: true,
  lineLimit: 160,
  // It is run as a script whose value is this function.
  banner: { js: '(function (require, __filename, script) {' },
  footer: { js: '})' },
  // The child uses it only for `createRequire`, which takes a path as well.
  define: { 'import.meta.url': '__filename' },
});
execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' });
