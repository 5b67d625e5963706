# The helper process in Perl. It does what spawner.entry.ts and RunningCommand.ts do, and passes the same tests. It
# exists because a fork costs in proportion to the memory of the process that makes it, and Perl is a tenth the size
# of Node. It uses only what Debian's perl-base has. PerlChannel.ts describes the messages.
use strict;
use POSIX ();

my ($WINDOW, $ORPHAN_GRACE, $KILL_WAIT, $LONGEST_POLL, $LAST_READ_TIME, $LAST_READ_BYTES) = @ARGV;
my $HEADER = 9;
# Perl runs a signal's handler between operations, so a SIGCHLD just before `select` does not wake it.
my $LONGEST_SLEEP = 200;
# Waking the parent is dear, so the first reports of a command wait this long, or this many rounds, for its end.
my ($REPORT_DELAY, $REPORT_ROUNDS) = (3, 8);
my $TICK = 1000 / POSIX::sysconf(POSIX::_SC_CLK_TCK());
my ($STDOUT, $STDERR, $EXEC_ERROR) = (1, 2, 3);

my (%commands, %by_pid);
# Commands that wait for a time, or for an exit that is about to come.
my %polled;
# By descriptor: { command, kind, handle, credit } for pipes that are read, and the command for those that are written.
my (%readers, %writers);
my ($readable, $writable) = ('', '');
my ($orders, $reports, $bytes) = ('', '', '');
my $connected = 1;
# Rounds for which `$reports` may still wait, and how often it has been sent.
my ($patience, $sent) = (0, 0);

sub now { (POSIX::times())[0] * $TICK }
sub least { $_[0] < $_[1] ? $_[0] : $_[1] }
sub never_block { fcntl($_[0], POSIX::F_SETFL(), POSIX::O_NONBLOCK()) }
sub is_transient { $! == POSIX::EAGAIN() || $! == POSIX::EINTR() }

sub report { $reports .= pack('a N N/a*', @_) if $connected; $patience = 0 }

sub report_soon {
  my $rounds = length $reports ? $patience : $REPORT_ROUNDS;
  report(@_);
  $patience = $rounds;
}

# In a container without an init process, orphans are never reaped and answer signals for ever.
sub is_running {
  my ($group) = @_;
  return 0 unless kill 0, -$group;
  opendir(my $proc, '/proc') or return 1;
  my @pids = grep { /^\d+$/ } readdir $proc;
  closedir $proc;
  for my $pid (reverse @pids) {
    open(my $file, '<', "/proc/$pid/stat") or next;
    sysread($file, my $stat, 4096) or next;
    my ($state, $pgid, $threads) = (split ' ', substr($stat, rindex($stat, ')') + 2))[0, 2, 17];
    return 1 if $pgid == $group && ($state ne 'Z' || $threads > 1);
  }
  return !@pids;
}

sub start {
  my ($id, $grace, $has_input, $cwd, $count, @words) = @_;
  my (@ours, @theirs, $pid);
  my $piped = (!$has_input || pipe($theirs[0], $ours[0]))
    && pipe($ours[$STDOUT], $theirs[$STDOUT])
    && pipe($ours[$STDERR], $theirs[$STDERR])
    && pipe($ours[$EXEC_ERROR], $theirs[$EXEC_ERROR]);
  return report('R', $id, $! + 0) unless $piped && defined($pid = fork);
  if ($pid == 0) {
    POSIX::setsid();
    POSIX::dup2(fileno($theirs[$_] || *NOTHING), $_) for 0 .. 2;
    for (splice @words, $count) {
      my ($name, $value) = split /=/, $_, 2;
      defined $value ? ($ENV{$name} = $value) : delete $ENV{$name};
    }
    chdir $cwd and exec { $words[0] } @words;
    # A successful exec closes this pipe with nothing in it.
    syswrite $theirs[$EXEC_ERROR], $! + 0;
    POSIX::_exit(127);
  }
  my $command = { id => $id, pid => $pid, grace => $grace, stdin => $ours[0] };
  $commands{$id} = $by_pid{$pid} = $command;
  never_block($ours[0]) if $has_input;
  # Holding the command's own end of the pipe lets `report_consumed` see what is left in it.
  $command->{kept} = $theirs[0] if $has_input eq 'kept';
  @$command{'stdout', 'stderr'} = @ours[$STDOUT, $STDERR];
  watch_pipe($command, $EXEC_ERROR, $ours[$EXEC_ERROR]);
}

sub watch_pipe {
  my ($command, $kind, $handle) = @_;
  $readers{ fileno $handle } = $command->{readers}{$kind} =
    { command => $command, kind => $kind, handle => $handle, credit => $WINDOW };
  vec($readable, fileno $handle, 1) = 1;
}

sub close_pipe {
  my ($reader) = @_;
  my $fd = fileno $reader->{handle};
  vec($readable, $fd, 1) = 0;
  delete $readers{$fd};
  delete $reader->{command}{readers}{ $reader->{kind} };
  close $reader->{handle};
}

sub give_credit {
  my ($reader, $credit) = @_;
  $reader->{credit} = $credit;
  vec($readable, fileno $reader->{handle}, 1) = $credit > 0 ? 1 : 0;
}

sub read_pipe {
  my ($reader) = @_;
  my ($command, $kind) = @$reader{'command', 'kind'};
  my $count = sysread $reader->{handle}, $bytes, 65536;
  return if !defined $count && is_transient();
  if ($count && $kind != $EXEC_ERROR) {
    ($command->{sent} == $sent ? \&report_soon : \&report)->($kind, $command->{id}, $bytes);
    give_credit($reader, $reader->{credit} - $count);
    return if $reader->{credit} > 0 || !$command->{empty};
  }
  close_pipe($reader);
  if ($kind == $EXEC_ERROR) {
    return forget($command, 'R', $bytes) if $count;
    report_soon('S', $command->{id}, $command->{pid});
    @$command{'started', 'sent'} = (1, $sent);
    watch_pipe($command, $STDOUT, delete $command->{stdout});
    watch_pipe($command, $STDERR, delete $command->{stderr});
    exited($command) if defined $command->{status};
    stop($command, $ORPHAN_GRACE) unless $connected;
  } elsif (!%{ $command->{readers} }) {
    return forget($command, 'X', $command->{status}) if $command->{empty};
    poll($command, 1) unless defined $command->{kill_at};
  }
}

sub write_input {
  my ($command) = @_;
  my $stdin = $command->{stdin} or return;
  my $count = syswrite $stdin, $command->{input};
  # A command need not read its input.
  return close_input($command) unless defined $count || is_transient();
  substr($command->{input}, 0, $count || 0, '');
  my $waits = length $command->{input} > 0;
  return close_input($command) if !$waits && $command->{input_ended};
  vec($writable, fileno $stdin, 1) = $waits ? 1 : 0;
  $writers{ fileno $stdin } = $command;
}

sub close_input {
  my $stdin = delete $_[0]{stdin} or return;
  delete $_[0]{input};
  vec($writable, fileno $stdin, 1) = 0;
  delete $writers{ fileno $stdin };
}

sub exited {
  my ($command) = @_;
  if (!kill 0, -$command->{pid}) { emptied($command) }
  elsif (!defined $command->{kill_at}) { stop($command, $command->{grace}) }
  else { poll($command, 1) }
}

# A later call can only bring the kill forward.
sub stop {
  my ($command, $grace) = @_;
  return if $command->{empty} || !$command->{started};
  # A suspended process acts on SIGTERM only once it is continued.
  kill($_, -$command->{pid}) for defined $command->{kill_at} ? () : ('TERM', 'CONT');
  my $at = now() + $grace + ($grace > 0 ? $TICK : 0);
  $command->{kill_at} = least($command->{kill_at} // $at, $at);
  poll($command, 1);
}

sub poll {
  my ($command, $delay) = @_;
  @$command{'delay', 'due'} = ($delay, now() + $delay);
  $polled{ $command->{id} } = $command;
}

# No event tells of a group's end, so it is polled.
sub on_due {
  my ($command) = @_;
  delete $polled{ $command->{id} };
  return forget($command, 'X', $command->{status}) if $command->{empty};
  return unless defined $command->{kill_at};
  my $left = $command->{kill_at} - now();
  my $over = defined $command->{status} && ($left < -$KILL_WAIT || !is_running($command->{pid}));
  # Also when it looks empty: a process that forked during the look may have been missed.
  kill 'KILL', -$command->{pid} if $left <= 0 || $over;
  return emptied($command) if $over;
  poll($command, least($command->{delay} * 2, $left > 0 ? least($left, $LONGEST_POLL) : $LONGEST_POLL));
}

sub emptied {
  my ($command) = @_;
  $command->{empty} = 1;
  my @open = values %{ $command->{readers} } or return forget($command, 'X', $command->{status});
  give_credit($_, $LAST_READ_BYTES) for @open;
  poll($command, $LAST_READ_TIME);
}

sub report_consumed {
  my ($command) = @_;
  my $unread = length($command->{input} // '');
  never_block($command->{kept});
  while (my $count = sysread $command->{kept}, my $left, 65536) { $unread += $count }
  close delete $command->{kept};
  report('N', $command->{id}, ($command->{given} // 0) - $unread);
}

sub forget {
  my ($command, $kind, $detail) = @_;
  report_consumed($command) if $command->{kept};
  report($kind, $command->{id}, $detail);
  close_pipe($_) for values %{ { %{ $command->{readers} } } };
  close_input($command);
  delete $commands{ $command->{id} };
  delete $polled{ $command->{id} };
}

sub reap {
  while ((my $pid = waitpid(-1, POSIX::WNOHANG())) > 0) {
    my $command = delete $by_pid{$pid} or next;
    $command->{status} = $?;
    exited($command) if $command->{started};
  }
}

sub handle_order {
  my ($kind, $id, $body) = @_;
  return start($id, split /\0/, $body, -1) if $kind eq 'S';
  return %ENV = map { split /=/, $_, 2 } split /\0/, $body if $kind eq 'E';
  my $command = $commands{$id} or return;
  if ($kind eq 'K') { stop($command, $body) }
  elsif ($kind eq 'I' || $kind eq 'C') {
    return unless $command->{stdin};
    $command->{input} .= $body;
    $command->{given} += length $body;
    $command->{input_ended} = $kind eq 'C';
    write_input($command);
  } elsif (my $reader = !$command->{empty} && $command->{readers}{$kind}) {
    give_credit($reader, $reader->{credit} + $body);
  }
}

sub read_orders {
  my $count = sysread STDIN, $orders, 65536, length $orders;
  return if !defined $count && is_transient();
  if (!$count) {
    ($connected, $reports) = (0, '');
    vec($readable, 0, 1) = 0;
    stop($_, $ORPHAN_GRACE) for values %commands;
  }
  while (length $orders >= $HEADER) {
    my ($kind, $id, $size) = unpack 'a N N', $orders;
    last if length $orders < $HEADER + $size;
    my $body = substr $orders, $HEADER, $size;
    substr($orders, 0, $HEADER + $size, '');
    handle_order($kind, $id, $body);
  }
}

sub write_reports {
  $sent++;
  my $count = syswrite STDOUT, $reports;
  substr($reports, 0, $count // (is_transient() ? 0 : length $reports), '');
}

sub descriptors_in {
  my ($bits, $at, @found) = (unpack('b*', $_[0]), -1);
  push @found, $at while ($at = index $bits, '1', $at + 1) >= 0;
  return @found;
}

# A service manager signals every process of a service. The parent may want to drain, and it decides. Unlike ignored
# signals, handled ones are reset for the commands.
$SIG{$_} = sub { } for qw(INT TERM HUP PIPE CHLD);
open NOTHING, '<', '/dev/null' or die;
never_block(*STDOUT);
vec($readable, 0, 1) = 1;
report('U', 0, '');

while ($connected || %commands) {
  write_reports() if length $reports && --$patience < 0;
  my $holding = length $reports && $patience >= 0;
  vec($writable, 1, 1) = length $reports && !$holding ? 1 : 0;
  my ($sleep, $time) = ($holding ? $REPORT_DELAY : $LONGEST_SLEEP, %polled ? now() : 0);
  my @due = grep { $sleep = least($sleep, $_->{due} - $time); $_->{due} <= $time } values %polled;
  my ($to_read, $to_write) = ($readable, $writable);
  my $ready = select $to_read, $to_write, undef, %by_pid || %commands ? (@due ? 0 : $sleep / 1000) : undef;
  $patience = 0 if $ready == 0;
  if ($ready > 0) {
    $writers{$_} && write_input($writers{$_}) for %writers ? descriptors_in($to_write) : ();
    # Orders come last, because a new command may be given the descriptor of a pipe that has just been closed.
    $readers{$_} && read_pipe($readers{$_}) for descriptors_in($to_read);
    read_orders() if vec($to_read, 0, 1);
  }
  # These were due before `select`, so their pipes have had one more round of reading however late this is.
  $polled{ $_->{id} } && $_->{due} <= $time && on_due($_) for $ready >= 0 ? @due : ();
  reap();
}
