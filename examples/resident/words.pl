# A resident process that counts the words of a text.
use strict;
use warnings;
use JSON::PP;

$| = 1;    # Flush stdout after each print.
my $json = JSON::PP->new->utf8;

sub handle {
  my ($payload) = @_;
  die "The payload has no text.\n" unless defined $payload->{text};
  return { words => scalar(() = $payload->{text} =~ /\w+/gu) };
}

while (my $line = <STDIN>) {
  my $job = $json->decode($line);
  my %answer = eval { (result => handle($job->{payload})) };
  %answer = (error => { message => "$@" }) unless %answer;
  print $json->encode({ id => $job->{id}, %answer }), "\n";
}
