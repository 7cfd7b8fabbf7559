import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.ArrayList;
import java.util.regex.Pattern;

/** Posts to each URL of its parameters, and prints each status and body. It offers h2c, as is the default. */
final class Post {
  private Post() {}

  public static void main(String[] arguments) throws Exception {
    var client = HttpClient.newHttpClient();
    var replies = new ArrayList<String>();
    var urls = Pattern.compile("https?://[^\"]+").matcher(arguments[0]);
    while (urls.find()) {
      var request = HttpRequest.newBuilder(URI.create(urls.group()));
      request.POST(HttpRequest.BodyPublishers.ofString("secret"));
      var reply = client.send(request.build(), HttpResponse.BodyHandlers.ofString());
      replies.add("[" + reply.statusCode() + ", " + reply.body() + "]");
    }
    System.out.println(replies);
    System.exit(0);
  }
}
