import { testPrograms, withTypes } from './differential.js';

const compile = ['--module', 'commonjs', '--target', 'es2022', '--esModuleInterop', '--sourceMap'];
testPrograms({ type: 'commonjs', extension: 'ts', write: withTypes, compile, flags: ['--enable-source-maps'] });
