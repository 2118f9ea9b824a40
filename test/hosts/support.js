import { join } from 'node:path';
import { packedApp } from '../support/packed.js';
import { ROOT } from '../support/processes.js';

export const toolPath = (path) => join(ROOT, 'test/hosts/node_modules', path);

export const project = (manifest, files) => packedApp({ 'package.json': JSON.stringify(manifest), ...files });
