import { testPrograms, toCommonJs } from './differential.js';

testPrograms({ type: 'commonjs', extension: 'js', write: toCommonJs });
