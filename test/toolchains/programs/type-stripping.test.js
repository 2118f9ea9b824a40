import { test } from 'node:test';
import { testPrograms, withTypes } from './differential.js';

const write = (text) => withTypes(text).replace(/(?<='\.[\w./]+)\.js'/g, ".ts'");

// Node strips no types under node_modules.
if (process.features.typescript) testPrograms({ type: 'module', extension: 'ts', write, isInstallable: false });
else test('type stripping', { skip: 'This Node has none.' });
