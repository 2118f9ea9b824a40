function Greeter(name) {
  this.name = name;
}
Greeter.prototype.greet = function () {
  return `hello ${this.name}`;
};

// Node cannot find these names by reading the text.
Object.assign(module.exports, {
  Greeter,
  double: (number) => number * 2,
  create(name) {
    return new this.Greeter(name);
  },
});
