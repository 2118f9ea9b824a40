# rinda.rb server|client <uri>. For each line of input, such as "direct 150", the client writes and takes for that many
# milliseconds, and prints its pairs a second. Both end when their input does.
require 'drb/drb'
require 'drb/unix'
require 'rinda/tuplespace'

role, uri = ARGV
$stdout.sync = true
if role == 'server'
  DRb.start_service(uri, Rinda::TupleSpace.new)
  puts RUBY_VERSION
  $stdin.read
else
  # The proxy is Rinda's way to take without losing a tuple, as forkline's take does. It needs a service to call back.
  DRb.start_service("#{uri}-client")
  direct = DRbObject.new_with_uri(uri)
  spaces = { 'direct' => direct, 'proxy' => Rinda::TupleSpaceProxy.new(direct) }
  now = -> { Process.clock_gettime(Process::CLOCK_MONOTONIC, :float_millisecond) }
  $stdin.each_line do |line|
    way, ms = line.split
    space = spaces.fetch(way)
    start = now.call
    pairs = 0
    while now.call - start < ms.to_f
      space.write(['job', pairs])
      raise 'Rinda gave a wrong tuple' unless space.take(['job', pairs]) == ['job', pairs]
      pairs += 1
    end
    puts pairs * 1000 / (now.call - start)
  end
end
