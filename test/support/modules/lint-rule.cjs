// As a lint rule must be: CommonJS, with no await.
const { spawnSync, sync } = require('forkline');

const prettier = sync(spawnSync(() => import('prettier')).object);

function fix(text) {
  try {
    return prettier.format(text, { parser: 'babel' });
  } catch (error) {
    return error.name;
  }
}

console.log(JSON.stringify([fix('a  =  1'), fix('a = (')]));
